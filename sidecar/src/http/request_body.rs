//! A request's body, and the memory that HTTP/2 holds for bodies that are not being read.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use parking_lot::Mutex;

use crate::refusal::Refusal;
use crate::util::budget::{Account, Charge};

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
    read_ahead: Option<Box<ReadAhead>>,
}

/// What has been read of a body to inspect it, and is yet to be passed on.
struct ReadAhead {
    data: Vec<u8>,
    is_whole: bool,
    memory: Charge,
}

impl AsRef<[u8]> for ReadAhead {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

impl RequestBody {
    pub fn new(body: Incoming, unread_data: Option<&Arc<UnreadData>>) -> Self {
        let unread_data = unread_data.filter(|_| !body.is_end_stream()).cloned();
        let mut body = Self { body, unread_data, may_have_data: false, read_ahead: None };
        body.set_may_have_data(true);
        body
    }

    /// Reads all of it, and leaves it to be read again. That holds after an error too, or if the future is dropped.
    pub async fn read_ahead(&mut self, limit: usize, account: &Arc<Account>) -> Result<&[u8], Refusal> {
        let length = self.body.size_hint().lower();
        if length > limit as u64 {
            return Err(Refusal::BodyTooLarge(limit));
        }
        loop {
            let frame = poll_fn(|cx| {
                ready!(account.budget().poll_room(cx));
                self.poll_incoming(cx)
            });
            let frame = frame.await.transpose().map_err(|_| Refusal::BROKEN_BODY)?;
            let read = self.read_ahead.get_or_insert_with(|| {
                Box::new(ReadAhead { data: Vec::new(), is_whole: false, memory: account.charge(0) })
            });
            read.is_whole = frame.is_none();
            // Trailers are dropped, since nothing has inspected them.
            read.data.extend_from_slice(frame.as_ref().and_then(Frame::data_ref).map_or(&[], |data| data));
            read.memory.set(read.data.capacity());
            if read.data.len() > limit {
                return Err(Refusal::BodyTooLarge(limit));
            }
            if read.is_whole {
                return Ok(self.read_ahead.as_ref().map_or(&[], |read| &read.data));
            }
        }
    }

    fn poll_incoming(&mut self, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        self.set_may_have_data(matches!(polled, Poll::Ready(Some(Ok(_)))));
        polled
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
        let Some(read) = &mut self.read_ahead else { return self.poll_incoming(cx) };
        if read.data.is_empty() {
            return if read.is_whole { Poll::Ready(None) } else { self.poll_incoming(cx) };
        }
        // The data stays charged until the application has taken it.
        let rest = ReadAhead { data: Vec::new(), is_whole: read.is_whole, memory: Charge::default() };
        Poll::Ready(Some(Ok(Frame::data(Bytes::from_owner(std::mem::replace(&mut **read, rest))))))
    }

    fn is_end_stream(&self) -> bool {
        match &self.read_ahead {
            Some(read) => read.data.is_empty() && (read.is_whole || self.body.is_end_stream()),
            None => self.body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        let Some(read) = &self.read_ahead else { return self.body.size_hint() };
        let rest = if read.is_whole { Some(0) } else { self.body.size_hint().exact() };
        rest.map(|rest| SizeHint::with_exact(read.data.len() as u64 + rest)).unwrap_or_default()
    }
}
