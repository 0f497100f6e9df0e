//! The body of an HTTP/1 response, passed on as it arrives.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use http_body::Frame;

use super::framing::{DONE, Framing};
use super::socket::SMALL_READ;
use super::{Pool, Socket, Upload};
use crate::util::budget::{Account, Charge};

/// More than hyper will queue, so that it sends each read before it asks for the next, and one buffer serves them all.
const LARGE_READ: usize = 128 * 1024;

/// The pool that a connection returns to, and for how many milliseconds it may be idle there.
pub type Reuse = Option<(Arc<Pool>, u64)>;

pub struct Download {
    socket: Option<Socket>,
    framing: Framing,
    /// The rest of the request, if the application answered early.
    upload: Upload,
    reuse: Reuse,
    read_size: usize,
    /// Whether the last read filled the buffer, so that more is probably waiting.
    is_behind: bool,
    account: Arc<Account>,
    /// For the buffer that is read into.
    memory: Charge,
    error: Option<io::Error>,
}

impl Download {
    pub(super) fn new(socket: Socket, framing: Framing, upload: Upload, reuse: Reuse, account: Arc<Account>) -> Self {
        let read_size = match framing {
            Framing::Length(length) if account.budget().has_plenty() => {
                length.clamp(SMALL_READ as u64, LARGE_READ as u64) as usize
            }
            _ => SMALL_READ,
        };
        let is_behind = socket.buffer.len() >= SMALL_READ / 2;
        let memory = account.charge(read_size + socket.stream.footprint());
        Self { socket: Some(socket), framing, upload, reuse, read_size, is_behind, memory, error: None, account }
    }

    pub fn is_behind(&self) -> bool {
        self.is_behind
    }

    pub fn max_waiting_bytes(&self) -> usize {
        let buffer = self.socket.as_ref().map_or(0, |socket| socket.receive_buffer.size());
        self.remaining().map_or(buffer, |remaining| remaining.min(buffer as u64) as usize)
    }

    pub fn remaining(&self) -> Option<u64> {
        if let Framing::Length(left) = self.framing { Some(left) } else { None }
    }

    /// An error is held back for one poll. hyper then sends what came before it, which it would otherwise drop.
    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if let Some(error) = self.error.take() {
            return Poll::Ready(Some(Err(error)));
        }
        match ready!(self.poll_next(cx)) {
            Some(Err(error)) => {
                self.error = Some(error);
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            frame => Poll::Ready(frame),
        }
    }

    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Some(socket) = &mut self.socket else { return Poll::Ready(None) };
        self.upload.advance(cx, &mut socket.stream).map_err(io::Error::other)?;
        let frame = loop {
            let frame = self.framing.decode(&mut socket.buffer)?;
            if frame.is_some() || self.framing == DONE {
                break frame;
            }
            let read = ready!(socket.poll_fill(cx, self.read_size))?;
            self.is_behind = read > 0 && socket.buffer.len() == socket.buffer.capacity();
            if socket.receive_buffer.has_grown() && !self.account.budget().has_plenty() {
                socket.receive_buffer.limit(socket.stream.tcp());
            }
            socket.receive_buffer.on_read(socket.stream.tcp(), read);
            match read {
                0 if self.framing == Framing::UntilClosed => (self.framing, self.reuse) = (DONE, None),
                0 => return Poll::Ready(Some(Err(io::Error::other("the application broke off its response")))),
                // A quiet event stream keeps a small buffer, and a download gets a large one.
                read if read >= self.read_size / 2 && self.account.budget().has_plenty() => {
                    self.read_size = (self.read_size * 4).min(LARGE_READ);
                    self.memory.set(self.read_size + socket.stream.footprint());
                }
                _ => {}
            }
        };
        if let Some(mut socket) = self.socket.take_if(|_| self.framing == DONE) {
            if socket.buffer.is_empty() && self.read_size > SMALL_READ {
                socket.buffer = BytesMut::new();
            }
            release(socket, &self.upload, self.reuse.take());
        }
        Poll::Ready(frame.map(Ok))
    }
}

/// Only a connection on which both messages ended cleanly is used again. One with a limited buffer would stay slow.
pub fn release(socket: Socket, upload: &Upload, reuse: Reuse) {
    let is_reusable = upload.is_complete() && socket.buffer.is_empty() && !socket.receive_buffer.is_limited();
    if let Some((pool, idle_millis)) = reuse.filter(|_| is_reusable) {
        pool.put(socket, idle_millis);
    }
}
