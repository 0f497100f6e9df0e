use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::Connection;
use super::lengths::Lengths;
use crate::gather;

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0";

/// A client's stream, whose first bytes have been read to tell the protocol.
pub struct Wire {
    stream: Either<TcpStream, Box<TlsStream<TcpStream>>>,
    first: Bytes,
    connection: Arc<Connection>,
    lengths: Lengths,
    pub is_http2: bool,
}

impl Wire {
    pub async fn open(stream: TcpStream, connection: Arc<Connection>) -> io::Result<Self> {
        let mut stream = match connection.worker.shared.options.tls.as_ref().map(super::Tls::acceptor) {
            None => Either::Left(stream),
            Some(tls) => Either::Right(Box::new(Box::pin(tls.accept(stream)).await?)),
        };
        let mut first = BytesMut::with_capacity(1000);
        while first.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&first) {
            if stream.read_buf(&mut first).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(Self {
            stream,
            is_http2: first.starts_with(HTTP2_PREFACE),
            first: first.freeze(),
            connection,
            lengths: Lengths::default(),
        })
    }

    /// Whether a flush fails once the client has left in mid-request. hyper flushes on every poll. It can also watch
    /// by reading, which TLS needs, but that costs it a new buffer for each request.
    pub fn watches_client(&self) -> bool {
        !self.is_http2 && matches!(self.stream, Either::Left(_))
    }

    fn has_client_left(&self, cx: &mut Context<'_>) -> bool {
        let Either::Left(stream) = &self.stream else { return false };
        matches!(stream.poll_peek(cx, &mut ReadBuf::new(&mut [0])), Poll::Ready(Ok(0) | Err(_)))
    }
}

impl AsyncRead for Wire {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        if self.first.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        } else {
            let length = self.first.len().min(buffer.remaining());
            buffer.put_slice(&self.first[..length]);
            self.first.advance(length);
            if self.first.is_empty() {
                self.first = Bytes::new();
            }
        }
        if !self.is_http2
            && self.connection.activity.received()
            && let Some(conflict) = self.lengths.scan(&buffer.filled()[start..])
        {
            self.connection.has_conflicting_lengths.store(conflict, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match &self.stream {
            Either::Left(stream) if !self.is_http2 && self.connection.is_ending.load(Relaxed) => {
                gather::poll_write_last(stream, cx, slices)
            }
            _ => gather::poll_write(&mut self.stream, cx, slices),
        }
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.watches_client() && self.connection.activity.is_busy() && self.has_client_left(cx) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
