use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use http_body::{Frame, SizeHint};

use super::download::{self, Download, Reuse};
use super::framing::Framing;
use super::grpc::GrpcResponse;
use super::tool_events::ToolEvents;
use super::{Socket, Upload};
use crate::streams::{Side, StreamHandle};
use crate::util::budget::Account;
use crate::util::{BoxError, footprint};

const EVENT_STREAM: &[u8] = b"text/event-stream";

pub type Response = http::Response<Body>;

/// The body of every response, the application's and the sidecar's own.
pub struct Body {
    content: Content,
    handle: Option<(StreamHandle, Termination)>,
    filter: Option<Box<ToolEvents>>,
}

pub enum Content {
    Buffered(Option<Bytes>),
    Http1(Box<Download>),
    Grpc(GrpcResponse),
}

/// How a response is ended when it loses access.
#[derive(Clone, Copy)]
enum Termination {
    GrpcStatus,
    /// The browser reconnects, and learns why from the refusal.
    EndOfEvents,
    /// Anything else must not look complete.
    Abort,
}

impl Body {
    pub fn new(content: Content) -> Self {
        Self { content, handle: None, filter: None }
    }

    pub fn is_buffered(&self) -> bool {
        matches!(self.content, Content::Buffered(_))
    }

    pub(super) fn filter_events(&mut self, filter: ToolEvents) {
        self.filter = Some(Box::new(filter));
    }

    /// About how much the application has sent that has not been passed on.
    pub fn waiting_bytes(&mut self) -> usize {
        match &mut self.content {
            Content::Buffered(_) => 0,
            Content::Http1(download) if download.is_behind() => download.max_waiting_bytes(),
            Content::Http1(_) => 0,
            Content::Grpc(response) => response.waiting_bytes(),
        }
    }

    /// How much of it can pile up while the client does not read.
    pub fn max_waiting_bytes(&self) -> usize {
        match &self.content {
            Content::Buffered(_) => 0,
            Content::Http1(download) => download.max_waiting_bytes(),
            Content::Grpc(_) => footprint::UNREAD_GRPC_RESPONSE,
        }
    }

    /// Makes the body last only as long as the access behind it.
    pub fn end_with(&mut self, handle: StreamHandle, headers: &HeaderMap, grpc: bool) {
        if self.is_buffered() {
            return;
        }
        let termination = match (grpc, is_event_stream(headers)) {
            (true, _) => Termination::GrpcStatus,
            (_, true) => Termination::EndOfEvents,
            _ => Termination::Abort,
        };
        self.handle = Some((handle, termination));
    }
}

pub(super) fn is_event_stream(headers: &HeaderMap) -> bool {
    let start = headers.get(CONTENT_TYPE).and_then(|kind| kind.as_bytes().get(..EVENT_STREAM.len()));
    start.is_some_and(|start| start.eq_ignore_ascii_case(EVENT_STREAM))
}

impl Content {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        match self {
            Self::Buffered(bytes) => Poll::Ready(bytes.take().map(|bytes| Ok(Frame::data(bytes)))),
            Self::Http1(download) => download.poll_frame(cx).map_err(Into::into),
            Self::Grpc(response) => response.poll_frame(cx).map_err(Into::into),
        }
    }

    /// A body that arrived together with its head frees the connection at once.
    pub(super) fn from_http1(
        mut socket: Socket,
        framing: Framing,
        upload: Upload,
        reuse: Reuse,
        account: &Arc<Account>,
    ) -> Self {
        match framing {
            Framing::Length(length) if length <= socket.buffer.len() as u64 => {
                let body = socket.buffer.split_to(length as usize).freeze();
                download::release(socket, &upload, reuse);
                Self::Buffered((!body.is_empty()).then_some(body))
            }
            _ => Self::Http1(Box::new(Download::new(socket, framing, upload, reuse, account.clone()))),
        }
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some((handle, termination)) = &self.handle
            && let Poll::Ready(refusal) = handle.poll_ended(Side::Response, cx)
        {
            let last = match termination {
                Termination::GrpcStatus => Some(Ok(Frame::trailers(refusal.grpc_status()))),
                Termination::EndOfEvents => None,
                Termination::Abort => Some(Err(refusal.into())),
            };
            *self = Self::new(Content::Buffered(None));
            return Poll::Ready(last);
        }
        let Self { content, filter, .. } = &mut *self;
        match filter {
            None => content.poll_frame(cx),
            Some(filter) => filter.poll_frame(cx, |cx| content.poll_frame(cx)),
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.content {
            _ if self.filter.is_some() => false,
            Content::Buffered(bytes) => bytes.is_none(),
            Content::Http1(download) => download.remaining() == Some(0),
            Content::Grpc(response) => response.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            _ if self.filter.is_some() => SizeHint::default(),
            Content::Buffered(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, |bytes| bytes.len() as u64)),
            Content::Http1(download) => download.remaining().map(SizeHint::with_exact).unwrap_or_default(),
            Content::Grpc(_) => SizeHint::default(),
        }
    }
}
