use std::collections::VecDeque;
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

use super::Tls;
use super::head_case::HeadCase;
use super::input::InputTracker;
use super::linger::Linger;
use super::metered_socket::MeteredSocket;
use crate::service::Connection;
use crate::util::vectored;

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0";

/// A client's stream, whose first bytes have been read to tell the protocol.
pub struct ClientStream {
    stream: Either<MeteredSocket, Box<TlsStream<MeteredSocket>>>,
    preread: Bytes,
    connection: Arc<Connection>,
    pub input: InputTracker,
    head_case: HeadCase,
    linger: Option<Linger>,
    pub is_http2: bool,
}

impl ClientStream {
    pub async fn open(stream: TcpStream, connection: Arc<Connection>, tls: Option<Arc<Tls>>) -> io::Result<Self> {
        let stream = MeteredSocket::new(stream, &connection.peer);
        let mut stream = match tls {
            None => Either::Left(stream),
            Some(tls) => Either::Right(Box::new(Box::pin(tls.acceptor().accept(stream)).await?)),
        };
        let mut preread = BytesMut::with_capacity(1000);
        while preread.len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(&preread) {
            if stream.read_buf(&mut preread).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        let is_http2 = preread.starts_with(HTTP2_PREFACE);
        let input = InputTracker::new(&connection, is_http2);
        Ok(Self {
            stream,
            preread: preread.freeze(),
            connection,
            input,
            head_case: HeadCase::default(),
            linger: None,
            is_http2,
        })
    }

    /// Whether a flush fails once the client has left in mid-request. hyper flushes on every poll. It can also watch
    /// by reading, which TLS needs, but that costs it a new buffer for each request.
    pub fn detects_disconnect(&self) -> bool {
        !self.is_http2 && matches!(self.stream, Either::Left(_))
    }

    fn has_client_disconnected(&self, cx: &mut Context<'_>) -> bool {
        let Either::Left(stream) = &self.stream else { return false };
        matches!(stream.tcp.poll_peek(cx, &mut ReadBuf::new(&mut [0])), Poll::Ready(Ok(0) | Err(_)))
    }
}

impl AsyncRead for ClientStream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let is_websocket = self.connection.activity.is_websocket();
        if is_websocket {
            self.input.release();
            *self.connection.peer.request_heads.lock() = VecDeque::new();
        }
        let start = buffer.filled().len();
        if self.preread.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        } else {
            let length = self.preread.len().min(buffer.remaining());
            buffer.put_slice(&self.preread[..length]);
            self.preread.advance(length);
            if self.preread.is_empty() {
                self.preread = Bytes::new();
            }
        }
        let Self { stream, connection, input, .. } = &mut *self;
        if let Either::Right(tls) = stream {
            tls.get_mut().0.on_plaintext();
        }
        if !is_websocket {
            input.on_read(&mut buffer.filled_mut()[start..], connection, cx);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, connection, head_case, is_http2, .. } = &mut *self;
        if *is_http2 {
            return vectored::poll_write(stream, cx, slices);
        }
        if let Some((heads, original)) = slices.first().zip(connection.peer.response_head.lock().take()) {
            head_case.restore(heads, &original);
        }
        head_case.poll_write(slices, |slices| match stream {
            Either::Left(stream) if connection.is_last_response.load(Relaxed) => stream.poll_write_last(cx, slices),
            stream => vectored::poll_write(stream, cx, slices),
        })
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.detects_disconnect() && self.connection.activity.is_busy() && self.has_client_disconnected(cx) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, connection, input, linger, .. } = &mut *self;
        if linger.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(cx))?;
            if connection.activity.is_websocket() || !input.is_within_request() {
                return Poll::Ready(Ok(()));
            }
            connection.activity.on_linger();
        }
        let socket = match stream {
            Either::Left(socket) => socket,
            Either::Right(tls) => tls.get_mut().0,
        };
        linger.get_or_insert_with(Linger::start).poll(cx, &mut socket.tcp).map(Ok)
    }
}
