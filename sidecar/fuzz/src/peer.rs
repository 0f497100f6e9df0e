//! The other end of a connection, in memory and without a runtime.

use std::cell::Cell;
use std::fmt::Debug;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Far more than the longest input needs, at one byte for each.
const MAX_POLLS: usize = 1_000_000;

/// Sends its input in pieces and then closes. It discards what it is sent.
pub struct Peer<'a> {
    input: &'a [u8],
    piece_size: usize,
    may_send: bool,
    sent: Option<&'a Cell<usize>>,
}

impl<'a> Peer<'a> {
    pub fn client(input: &'a [u8], piece_size: usize) -> Self {
        Self { input, piece_size, may_send: true, sent: None }
    }

    /// Is silent until it has been sent something.
    pub fn server(input: &'a [u8]) -> Self {
        Self { may_send: false, ..Self::client(input, usize::MAX) }
    }

    pub fn counting(self, sent: &'a Cell<usize>) -> Self {
        Self { sent: Some(sent), ..self }
    }
}

impl AsyncRead for Peer<'_> {
    fn poll_read(mut self: Pin<&mut Self>, _: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        if !self.may_send {
            return Poll::Pending;
        }
        let (piece, rest) = self.input.split_at(self.piece_size.min(self.input.len()).min(buffer.remaining()));
        buffer.put_slice(piece);
        self.input = rest;
        if let Some(sent) = self.sent {
            sent.set(sent.get() + piece.len());
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Peer<'_> {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.may_send = true;
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (mut future, mut cx) = (pin!(future), Context::from_waker(Waker::noop()));
    for _ in 0..MAX_POLLS {
        if let Poll::Ready(output) = future.as_mut().poll(&mut cx) {
            return output;
        }
    }
    panic!("the parser waits although its input has ended");
}

/// Gives what `parse` makes of `input` in one piece, and asserts that smaller pieces make no difference.
pub fn however_split<T: Debug + PartialEq>(input: &[u8], parse: impl Fn(usize) -> T) -> T {
    let whole = parse(usize::MAX);
    for piece_size in [1, 2 + input.len() % 23] {
        assert_eq!(parse(piece_size), whole, "in pieces of {piece_size}");
    }
    whole
}
