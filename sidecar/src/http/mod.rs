//! Reads and writes the parts of an HTTP message, whatever the Gate's rules are.

pub mod cookies;
pub mod forwarded;
mod header_lines;
mod headers;
mod peer;
pub mod query;
mod request_body;
mod trace;

pub use header_lines::HeaderLines;
pub use headers::Headers;
pub use peer::Peer;
pub use request_body::{RECEIVE_WINDOW, RequestBody, UnreadData};
pub use trace::{X_TRACE_ID, trace_header};
pub use wicket_link::TraceId;

pub const MAX_HEAD_BYTES: usize = 64 * 1024;
