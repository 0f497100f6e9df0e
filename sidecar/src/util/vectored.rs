//! Writes a message that is in several pieces.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use smallvec::SmallVec;
use socket2::SockRef;
use tokio::io::{AsyncWrite, Interest};
use tokio::net::TcpStream;

const MAX_COPIED: usize = 1024;
#[cfg(target_os = "linux")]
const MORE_FOLLOWS: i32 = libc::MSG_MORE | libc::MSG_NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const MORE_FOLLOWS: i32 = 0;

/// `writev` goes through the file system's checks and `send` does not, so copying a small message costs less.
pub fn poll_write(
    stream: &mut (impl AsyncWrite + Unpin),
    cx: &mut Context<'_>,
    pieces: &[IoSlice<'_>],
) -> Poll<io::Result<usize>> {
    let length: usize = pieces.iter().map(|piece| piece.len()).sum();
    match pieces.first() {
        Some(only) if only.len() == length => Pin::new(stream).poll_write(cx, only),
        _ if length <= MAX_COPIED => {
            let mut whole = SmallVec::<[u8; MAX_COPIED]>::new();
            pieces.iter().for_each(|piece| whole.extend_from_slice(piece));
            Pin::new(stream).poll_write(cx, &whole)
        }
        _ => Pin::new(stream).poll_write_vectored(cx, pieces),
    }
}

/// For the last write before a shutdown, so that the kernel sends the data and the FIN in one packet.
pub fn poll_write_last(stream: &TcpStream, cx: &mut Context<'_>, pieces: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
    loop {
        ready!(stream.poll_write_ready(cx))?;
        match stream.try_io(Interest::WRITABLE, || SockRef::from(stream).send_vectored_with_flags(pieces, MORE_FOLLOWS))
        {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            written => return Poll::Ready(written),
        }
    }
}
