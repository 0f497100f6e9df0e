//! A connection to the application, with or without TLS.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;

use super::dial::{CONNECT_TIMEOUT, dial};
use crate::gate::UpstreamTls;
use crate::util::{footprint, vectored};

/// Where a request goes, and how.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub port: u16,
    pub tls: Option<&'a UpstreamTls>,
}

/// Equal for two destinations that can share a connection.
pub type PoolKey = (u16, Option<u64>);

impl Destination<'_> {
    pub fn pool_key(self) -> PoolKey {
        (self.port, self.tls.map(|tls| tls.id))
    }
}

pub enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Stream {
    pub async fn open(Destination { port, tls }: Destination<'_>, is_http2: bool) -> io::Result<Self> {
        let tcp = dial(port).await?;
        let Some(tls) = tls else { return Ok(Self::Plain(tcp)) };
        let connector = TlsConnector::from(if is_http2 { &tls.http2 } else { &tls.http1 }.clone());
        let handshake = Box::pin(timeout(CONNECT_TIMEOUT, connector.connect(tls.server_name.clone(), tcp)));
        Ok(Self::Tls(Box::new(handshake.await??)))
    }

    pub fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(tcp) => tcp,
            Self::Tls(tls) => tls.get_ref().0,
        }
    }

    /// What it holds beyond a socket.
    pub fn footprint(&self) -> usize {
        if matches!(self, Self::Tls(_)) { footprint::TLS } else { 0 }
    }

    /// Only TLS needs a lock between the halves.
    pub fn split(&mut self) -> (impl AsyncRead + Unpin, impl AsyncWrite + Unpin) {
        match self {
            Self::Plain(tcp) => {
                let (reader, writer) = tcp.split();
                (Either::Left(reader), Either::Left(writer))
            }
            tls => {
                let (reader, writer) = tokio::io::split(tls);
                (Either::Right(reader), Either::Right(writer))
            }
        }
    }
}

impl AsyncRead for Stream {
    #[inline]
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        match self.get_mut() {
            Self::Plain(tcp) => Pin::new(tcp).poll_read(cx, buffer),
            Self::Tls(tls) => match Pin::new(tls).poll_read(cx, buffer) {
                // Many servers close without `close_notify`.
                Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Poll::Ready(Ok(())),
                read => read,
            },
        }
    }
}

impl AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    #[inline]
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match self.get_mut() {
            Self::Plain(tcp) => vectored::poll_write(tcp, cx, slices),
            Self::Tls(tls) => Pin::new(tls).poll_write_vectored(cx, slices),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    #[inline]
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.get_mut() {
            Self::Plain(_) => Poll::Ready(Ok(())),
            Self::Tls(tls) => Pin::new(tls).poll_flush(cx),
        }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.get_mut() {
            Self::Plain(tcp) => Pin::new(tcp).poll_shutdown(cx),
            Self::Tls(tls) => Pin::new(tls).poll_shutdown(cx),
        }
    }
}
