//! An HTTP/1.1 request on its way to the application.

use std::io::IoSlice;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, EXPECT};
use http_body::{Body, Frame};
use tokio::io::AsyncWrite;

use super::OutboundRequest;
use super::stream::Stream;
use crate::gate::Gate;
use crate::http::{HeaderLines, RequestBody};
use crate::refusal::Refusal;
use crate::util::budget::Charge;
use crate::util::{footprint, recycle};

#[derive(Default)]
pub struct Upload {
    /// Empty once it is sent.
    head: Vec<u8>,
    head_sent: usize,
    /// A chunk's size line, its data and its end. A body of known length has only data.
    unsent: [Bytes; 3],
    source: Option<BodySource>,
    /// The application stopped reading. It may still answer.
    write_closed: bool,
    is_unflushed: bool,
    blocked_write: Charge,
}

struct BodySource {
    body: RequestBody,
    /// Present if the body is chunked, to filter its trailers.
    trailer_filter: Option<Arc<Gate>>,
}

impl Upload {
    pub fn new(outbound: &OutboundRequest, body: RequestBody) -> Self {
        let length = if body.is_end_stream() { Some(0) } else { body.size_hint().exact() };
        let source = (length != Some(0))
            .then(|| BodySource { body, trailer_filter: length.is_none().then(|| outbound.request.gate.clone()) });
        let blocked_write = source.as_ref().map(|_| outbound.peer.account.charge(0)).unwrap_or_default();
        Self { source, blocked_write, ..Self::without_body(head(outbound, length)) }
    }

    pub fn without_body(head: HeaderLines) -> Self {
        Self { head: head.finish(), ..Self::default() }
    }

    pub fn has_body(&self) -> bool {
        self.source.is_some()
    }

    pub fn is_complete(&self) -> bool {
        !self.is_unflushed && self.source.is_none() && self.head.is_empty() && self.unsent.iter().all(Bytes::is_empty)
    }

    /// Makes ready to send the request again, unless the application may have acted on it.
    pub fn rewind(&mut self, outbound: &OutboundRequest, replayable: bool) -> bool {
        if replayable {
            *self = Self::without_body(head(outbound, Some(0)));
        }
        self.write_closed = false;
        self.head_sent == 0
    }

    /// Sends as much as the client has given and the application will take. True if any of the body came in.
    pub fn advance(&mut self, cx: &mut Context<'_>, stream: &mut Stream) -> Result<bool, Refusal> {
        let mut received = false;
        while !self.write_closed {
            if self.unsent.iter().all(Bytes::is_empty) {
                received |= self.receive(cx)?;
            }
            let [size, data, end] = &mut self.unsent;
            let mut head = self.head.get(self.head_sent..).unwrap_or_default();
            let unsent_head = head.len();
            let pieces = [head, size, data, end].map(IoSlice::new);
            if pieces.iter().all(|piece| piece.is_empty()) {
                break;
            }
            let write = Pin::new(&mut *stream).poll_write_vectored(cx, &pieces);
            let Poll::Ready(written) = self.blocked_write.while_blocked(footprint::BLOCKED_WRITE, write) else { break };
            (&mut head).chain(size).chain(data).chain(end).advance(*written.as_ref().unwrap_or(&0));
            self.head_sent += unsent_head - head.len();
            if head.is_empty() {
                recycle::return_buffer(std::mem::take(&mut self.head));
            }
            self.write_closed = !matches!(written, Ok(1..));
        }
        // TLS may have taken more than the socket has.
        self.is_unflushed = !matches!(Pin::new(stream).poll_flush(cx), Poll::Ready(Ok(())));
        Ok(received)
    }

    fn receive(&mut self, cx: &mut Context<'_>) -> Result<bool, Refusal> {
        let Some(BodySource { body, trailer_filter }) = &mut self.source else { return Ok(false) };
        let frame = loop {
            let Poll::Ready(frame) = Pin::new(&mut *body).poll_frame(cx) else { return Ok(false) };
            let frame = frame.transpose().map_err(|_| Refusal::BROKEN_BODY)?;
            // An empty chunk would read as the end of the body.
            if !frame.as_ref().and_then(Frame::data_ref).is_some_and(Bytes::is_empty) {
                break frame.map(Frame::into_data);
            }
        };
        let mut is_last = !matches!(frame, Some(Ok(_)));
        match (frame, trailer_filter) {
            (Some(Ok(data)), Some(_)) => self.unsent = [format!("{:x}\r\n", data.len()).into(), data, "\r\n".into()],
            (Some(Ok(data)), None) => {
                self.unsent[1] = data;
                is_last = body.size_hint().exact() == Some(0);
            }
            (last, Some(gate)) => {
                let mut lines = HeaderLines::with_capacity(2);
                let trailers = last.and_then(|last| last.err()?.into_trailers().ok()).unwrap_or_default();
                for (name, value) in &gate.reserved.filter_trailers(trailers) {
                    lines.push(name.as_str(), value.as_bytes());
                }
                self.unsent = ["0\r\n".into(), lines.finish().into(), Bytes::new()];
            }
            (_, None) => {}
        }
        self.source.take_if(|_| is_last);
        Ok(true)
    }
}

fn head(outbound: &OutboundRequest, length: Option<u64>) -> HeaderLines {
    // The sidecar itself sends `100 Continue`, once the request is allowed and the application connected.
    let mut spellings = outbound.request.received.raw.spellings();
    let is_filtered = outbound.admission.filters_tools;
    let mut head = outbound.head(&mut spellings, |name| name == EXPECT || (is_filtered && name == ACCEPT_ENCODING));
    if is_filtered {
        head.push(spellings.spell("accept-encoding"), b"identity");
    }
    match length {
        Some(0) if !outbound.request.headers.has(&CONTENT_LENGTH) => {}
        Some(length) => head.push(spellings.spell("content-length"), length.to_string().as_bytes()),
        None => head.push(spellings.spell("transfer-encoding"), b"chunked"),
    }
    head
}
