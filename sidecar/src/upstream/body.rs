use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;

use crate::server::Busy;
use crate::streams::{Hold, Side};
use crate::upstream::Download;

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub struct Body {
    content: Content,
    hold: Option<(Hold, Ending)>,
    busy: Option<Busy>,
}

pub enum Content {
    Whole(Option<Bytes>),
    Http1(Box<Download>),
    Http2 {
        body: Incoming,
        /// Counts the call against its connection.
        _call: std::sync::Arc<()>,
    },
}

/// How a response is ended when its access goes.
#[derive(Clone, Copy)]
enum Ending {
    GrpcStatus,
    /// The browser reconnects, and learns why from the refusal.
    EndOfEvents,
    /// Anything else must not look complete.
    Abort,
}

impl Body {
    pub fn new(content: Content) -> Self {
        Self { content, hold: None, busy: None }
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.content, Content::Whole(_))
    }

    /// Makes the body last only as long as the access behind it.
    pub fn hold(&mut self, hold: Hold, headers: &HeaderMap, grpc: bool) {
        if self.is_whole() {
            return;
        }
        let is_events = headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
        let ending = match (grpc, is_events) {
            (true, _) => Ending::GrpcStatus,
            (_, true) => Ending::EndOfEvents,
            _ => Ending::Abort,
        };
        self.hold = Some((hold, ending));
    }

    /// Keeps the client's connection from counting as idle until the body is done.
    pub fn occupy(&mut self, busy: Busy) {
        self.busy = Some(busy);
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some((hold, ending)) = &self.hold
            && let Poll::Ready(refusal) = hold.poll_ended(Side::Response, cx)
        {
            let last = match ending {
                Ending::GrpcStatus => Some(Ok(Frame::trailers(refusal.grpc_status()))),
                Ending::EndOfEvents => None,
                Ending::Abort => Some(Err(refusal.into())),
            };
            (self.content, self.hold) = (Content::Whole(None), None);
            return Poll::Ready(last);
        }
        match &mut self.content {
            Content::Whole(bytes) => Poll::Ready(bytes.take().map(|bytes| Ok(Frame::data(bytes)))),
            Content::Http1(download) => download.poll_frame(cx).map_err(Into::into),
            Content::Http2 { body, .. } => Pin::new(body).poll_frame(cx).map_err(Into::into),
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.content {
            Content::Whole(bytes) => bytes.is_none(),
            Content::Http1(download) => download.remaining() == Some(0),
            Content::Http2 { body, .. } => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.content {
            Content::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, |bytes| bytes.len() as u64)),
            Content::Http1(download) => download.remaining().map(SizeHint::with_exact).unwrap_or_default(),
            Content::Http2 { body, .. } => body.size_hint(),
        }
    }
}
