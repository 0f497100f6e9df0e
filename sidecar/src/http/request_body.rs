//! A request's body, and the memory that HTTP/2 holds for bodies that are not being read.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use parking_lot::Mutex;

use crate::util::budget::Charge;

/// The flow-control window of an HTTP/2 connection, which its streams share.
pub const RECEIVE_WINDOW: usize = 1024 * 1024;
/// h2 allows half as much again for the overhead of small frames.
const MAX_UNREAD: usize = RECEIVE_WINDOW * 3 / 2;

/// An upper bound on the data that one HTTP/2 connection has received and not passed on, since hyper does not tell.
/// It is all that arrived since the last moment when every body had been read as far as it went.
pub struct UnreadData {
    /// The bodies that may have data waiting.
    bodies: AtomicUsize,
    memory: Mutex<Charge>,
}

impl UnreadData {
    pub fn new(memory: Charge) -> Arc<Self> {
        Arc::new(Self { bodies: 0.into(), memory: memory.into() })
    }

    pub fn add(&self, bytes: usize) {
        let mut memory = self.memory.lock();
        let unread = (memory.bytes() + bytes).min(MAX_UNREAD);
        memory.set(unread);
    }

    /// Call between polls of the connection. By then, the bodies that it woke have been polled.
    pub fn release_if_drained(&self) {
        if self.bodies.load(Relaxed) == 0 {
            self.memory.lock().set(0);
        }
    }
}

pub struct RequestBody {
    body: Incoming,
    /// Only on HTTP/2.
    unread_data: Option<Arc<UnreadData>>,
    may_have_data: bool,
}

impl RequestBody {
    pub fn new(body: Incoming, unread_data: Option<&Arc<UnreadData>>) -> Self {
        let unread_data = unread_data.filter(|_| !body.is_end_stream()).cloned();
        let mut body = Self { body, unread_data, may_have_data: false };
        body.set_may_have_data(true);
        body
    }

    fn set_may_have_data(&mut self, may_have_data: bool) {
        let Some(unread_data) = &self.unread_data else { return };
        match (std::mem::replace(&mut self.may_have_data, may_have_data), may_have_data) {
            (false, true) => _ = unread_data.bodies.fetch_add(1, Relaxed),
            (true, false) => _ = unread_data.bodies.fetch_sub(1, Relaxed),
            _ => {}
        }
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        self.set_may_have_data(false);
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        self.set_may_have_data(matches!(polled, Poll::Ready(Some(Ok(_)))));
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
