//! An HTTP/1 connection to the application.

use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use tokio_util::io::poll_read_buf;

use super::ResponseHead;
use super::receive_buffer::ReceiveBuffer;
use super::stream::{Destination, PoolKey, Stream};
use crate::refusal::Refusal;

pub const SMALL_READ: usize = 4096;

pub struct Socket {
    pub stream: Stream,
    /// Read, and not yet passed on.
    pub buffer: BytesMut,
    pub(super) pool_key: PoolKey,
    pub(super) receive_buffer: ReceiveBuffer,
}

impl Socket {
    pub(super) async fn open(destination: Destination<'_>) -> Result<Self, Refusal> {
        let stream =
            Stream::open(destination, false).await.map_err(|error| super::unavailable(destination.port, error))?;
        let pool_key = destination.pool_key();
        Ok(Self { stream, buffer: BytesMut::new(), pool_key, receive_buffer: ReceiveBuffer::default() })
    }

    /// Neither closed, nor holding bytes that nobody asked for.
    pub(super) fn is_reusable(&mut self, ask_kernel: bool) -> bool {
        if let Stream::Tls(tls) = &mut self.stream
            && !tls.get_mut().1.reader().read(&mut [0]).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
        {
            return false;
        }
        let read = match ask_kernel {
            true => socket2::SockRef::from(self.stream.tcp()).peek(&mut [MaybeUninit::uninit()]),
            false => self.stream.tcp().try_read(&mut [0]),
        };
        read.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    /// Reads up to about `wanted` bytes. Zero means that the application has closed the connection.
    pub(super) fn poll_fill(&mut self, cx: &mut Context<'_>, wanted: usize) -> Poll<io::Result<usize>> {
        // Waiting first leaves time for the last read's bytes to be sent, so that their memory is used again.
        if let Stream::Plain(tcp) = &self.stream {
            ready!(tcp.poll_read_ready(cx))?;
        }
        if !self.buffer.try_reclaim(wanted) && self.buffer.capacity() - self.buffer.len() < wanted / 2 {
            self.buffer.reserve(wanted);
        }
        poll_read_buf(Pin::new(&mut self.stream), cx, &mut self.buffer)
    }

    pub(super) fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<ResponseHead>> {
        loop {
            if let Some(head) = ResponseHead::parse(&mut self.buffer)? {
                return Poll::Ready(Ok(head));
            }
            if ready!(self.poll_fill(cx, SMALL_READ))? == 0 {
                return Poll::Ready(Err(io::Error::other("it closed the connection without an answer")));
            }
        }
    }
}
