//! Watches the bytes that hyper reads from a client, for what hyper does not tell: the raw heads of requests, and how
//! much memory it holds.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use tokio::task::coop;

use super::http1_framing::Http1Framing;
use super::http2_framing::Http2Framing;
use crate::http::{RawHead, UnreadData};
use crate::service::Connection;
use crate::util::budget::Charge;
use crate::util::footprint;

/// tokio makes a task yield after 128 units of work, which this makes 16 KB of HPACK.
const HEADER_BYTES_PER_UNIT: usize = 128;

pub struct InputTracker {
    protocol: Protocol,
    /// The most that hyper's read buffer has held. It does not shrink.
    buffer_bytes: usize,
    memory: Charge,
}

enum Protocol {
    Http1(Http1Framing),
    Http2(Http2Framing, Arc<UnreadData>),
}

impl InputTracker {
    pub fn new(connection: &Connection, is_http2: bool) -> Self {
        let account = &connection.peer.account;
        let protocol = match is_http2 {
            true => Protocol::Http2(Http2Framing::default(), UnreadData::new(account.charge(0))),
            false => Protocol::Http1(Http1Framing::default()),
        };
        Self { protocol, buffer_bytes: 0, memory: account.charge(0) }
    }

    /// Only on HTTP/2.
    pub fn unread_data(&self) -> Option<&Arc<UnreadData>> {
        match &self.protocol {
            Protocol::Http1(_) => None,
            Protocol::Http2(_, unread_data) => Some(unread_data),
        }
    }

    /// For when hyper has handed the connection to a WebSocket.
    pub fn release(&mut self) {
        self.memory.set(0);
    }

    /// Whether an HTTP/1 client has begun a request, and not sent all of it.
    pub fn is_within_request(&self) -> bool {
        matches!(&self.protocol, Protocol::Http1(framing) if framing.is_within_request())
    }

    pub fn on_read(&mut self, bytes: &mut [u8], connection: &Connection, cx: &mut Context<'_>) {
        match &mut self.protocol {
            Protocol::Http1(framing) => {
                connection.activity.on_read();
                self.buffer_bytes = self.buffer_bytes.max(framing.partial_head_bytes() + bytes.len());
                let mut heads = connection.peer.request_heads.lock();
                if heads.is_empty() && !connection.activity.is_busy() {
                    framing.resume_masking();
                }
                framing.scan(bytes, |head| heads.push_back(head));
                connection.peer.is_sending_body.store(framing.is_within_body(), Relaxed);
                // The first is about to be charged with its request.
                let pipelined: usize = heads.iter().skip(1).map(RawHead::size).sum();
                let copies = framing.copied_bytes() + pipelined + heads.capacity() * size_of::<RawHead>();
                // The allocator keeps some of the smaller buffers that it grew out of.
                self.memory.set(self.buffer_bytes * 5 / 4 + copies);
            }
            Protocol::Http2(framing, unread_data) => {
                let received = framing.scan(bytes);
                if received.data_bytes > 0 {
                    unread_data.add(received.data_bytes);
                }
                self.buffer_bytes = self.buffer_bytes.max(bytes.len());
                let header_block = if framing.is_within_header_block() { footprint::PARTIAL_HEADER_BLOCK } else { 0 };
                self.memory.set(self.buffer_bytes + header_block);
                // h2 decodes all that it can read before it hands on a request, and only then is that charged.
                consume_task_budget(received.header_bytes / HEADER_BYTES_PER_UNIT, cx);
            }
        }
    }
}

fn consume_task_budget(units: usize, cx: &mut Context<'_>) {
    for _ in 0..units {
        let Poll::Ready(unit) = coop::poll_proceed(cx) else { return };
        unit.made_progress();
    }
}
