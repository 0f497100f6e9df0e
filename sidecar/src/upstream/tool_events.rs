//! Passes an event stream through an [`EventFilter`].

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::Frame;

use crate::mcp::EventFilter;
use crate::streams::StreamHandle;
use crate::util::BoxError;
use crate::util::budget::Charge;

type Polled = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

pub struct ToolEvents {
    events: EventFilter,
    /// Knows the rules and the grant as they are when a list comes, which may be hours after the request.
    stream: StreamHandle,
    memory: Charge,
    has_ended: bool,
}

impl ToolEvents {
    pub fn new(stream: StreamHandle, memory: Charge) -> Self {
        Self { events: EventFilter::default(), stream, memory, has_ended: false }
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>, mut source: impl FnMut(&mut Context<'_>) -> Polled) -> Polled {
        let allows = |tool: &str| self.stream.allows_tool(tool);
        while !self.has_ended {
            let output = match ready!(source(cx)).transpose()? {
                Some(frame) => self.events.push(frame.data_ref().map_or(&[], |data| data), &allows)?,
                None => {
                    self.has_ended = true;
                    self.events.finish(&allows)?
                }
            };
            self.memory.set(self.events.buffered_bytes());
            if !output.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(output.into()))));
            }
        }
        Poll::Ready(None)
    }
}
