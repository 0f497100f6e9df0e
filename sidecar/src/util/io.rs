use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// Gives all outgoing streams one type, so that the program holds one copy of hyper's client rather than one for each.
pub fn boxed_io(stream: impl Io) -> TokioIo<Box<dyn Io>> {
    TokioIo::new(Box::new(stream))
}
