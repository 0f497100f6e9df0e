//! Estimates of the memory that each thing holds, in bytes, for the [budget](super::budget).
//!
//! They include what the kernel holds, since a container's limit does. The benchmark's `overload` section shows their
//! sum beside the resident memory.

use http::HeaderMap;
use socket2::SockRef;

const KB: usize = 1024;

/// The kernel's structures for one socket.
const SOCKET: usize = 4 * KB;
/// A client's connection, before its protocol is known.
pub const CONNECTION: usize = SOCKET + 3 * KB;
pub const TLS: usize = 8 * KB;
/// hyper's state for a connection, without the bytes read.
pub const HTTP1: usize = 10 * KB;
pub const HTTP2: usize = 22 * KB;
/// A request, with its connection to the application and without its headers.
pub const HTTP1_REQUEST: usize = SOCKET + 2 * KB;
pub const HTTP2_REQUEST: usize = SOCKET + 6 * KB;
/// Beyond the request: its stream and task on the connection to the application.
pub const GRPC_CALL: usize = 4 * KB;
/// An idle WebSocket, with its connection to the application. hyper's state is gone by then.
pub const WEBSOCKET: usize = SOCKET + 5 * KB / 2;
/// The read buffer that a WebSocket's headers keep alive, and its first message.
pub const FIRST_MESSAGE: usize = 32 * KB;

/// The place of one header in a `HeaderMap`.
pub const HEADER: usize = 128;
/// The place of one piece of a body in a queue.
pub const FRAME: usize = 256;
/// The most that HTTP/2 decodes from a header block before its end. One byte of HPACK can stand for a whole header.
pub const PARTIAL_HEADER_BLOCK: usize = 768 * KB;

/// How much of a response the application can send ahead: a receive buffer that has not grown, or a gRPC call's window.
pub const UNREAD_RESPONSE: usize = 256 * KB;
/// h2's read buffers hold about half as much again as the window.
pub const UNREAD_GRPC_RESPONSE: usize = UNREAD_RESPONSE * 3 / 2;
const MAX_UNSENT: usize = 256 * KB;
/// What piles up behind a peer that does not read: the kernel's unsent bytes, and the buffers that feed them.
pub const BLOCKED_WRITE: usize = MAX_UNSENT + 384 * KB;

/// The text counts twice, since HPACK decodes into a buffer with room to spare.
pub fn of_headers(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| HEADER + 2 * (name.as_str().len() + value.len())).sum()
}

/// For a socket to the application, whose buffer Linux would grow to megabytes.
pub fn limit_unread_bytes(socket: &SockRef) {
    // The kernel doubles it.
    socket.set_recv_buffer_size(UNREAD_RESPONSE / 2).ok();
}

/// Without this, Linux queues megabytes for a peer that does not read. Bytes in flight are not limited.
pub fn limit_unsent_bytes(socket: &SockRef) {
    #[cfg(target_os = "linux")]
    socket.set_tcp_notsent_lowat(MAX_UNSENT as u32).ok();
    #[cfg(not(target_os = "linux"))]
    let _ = socket;
}
