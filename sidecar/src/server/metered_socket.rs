//! A client's TCP socket, beneath TLS if there is any.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::http::Peer;
use crate::util::budget::{Account, Charge};
use crate::util::{footprint, vectored};

/// Reads only while the memory budget has room, and charges it for what waits in the kernel and in rustls.
pub struct MeteredSocket {
    pub tcp: TcpStream,
    account: Arc<Account>,
    blocked_write: Charge,
    /// What rustls has read since it last gave plaintext, such as an unfinished handshake.
    undecrypted: Option<Charge>,
}

impl MeteredSocket {
    pub fn new(tcp: TcpStream, peer: &Peer) -> Self {
        let account = peer.account.clone();
        Self { tcp, blocked_write: account.charge(0), undecrypted: peer.tls.then(|| account.charge(0)), account }
    }

    pub fn on_plaintext(&mut self) {
        if let Some(undecrypted) = &mut self.undecrypted {
            undecrypted.set(0);
        }
    }

    pub fn poll_write_last(&mut self, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        self.blocked_write.while_blocked(footprint::BLOCKED_WRITE, vectored::poll_write_last(&self.tcp, cx, slices))
    }
}

impl AsyncRead for MeteredSocket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        ready!(self.account.budget().poll_room(cx));
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.tcp).poll_read(cx, buffer))?;
        if let Some(undecrypted) = &mut self.undecrypted {
            undecrypted.set(undecrypted.bytes() + buffer.filled().len() - start);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for MeteredSocket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.tcp).poll_write(cx, bytes);
        self.blocked_write.while_blocked(footprint::BLOCKED_WRITE, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.tcp).poll_write_vectored(cx, slices);
        self.blocked_write.while_blocked(footprint::BLOCKED_WRITE, written)
    }

    fn is_write_vectored(&self) -> bool {
        self.tcp.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(cx)
    }
}
