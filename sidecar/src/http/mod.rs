//! Reads and writes the parts of an HTTP message, whatever the Gate's rules are.

pub mod cookies;
pub mod forwarded;
mod header_lines;
mod headers;
mod peer;
pub mod query;
mod raw_head;
mod request_body;
mod spellings;
mod trace;
mod user_agent;

pub use header_lines::HeaderLines;
pub use headers::{Headers, X_WICKET_AUTHORIZATION};
pub use peer::Peer;
pub use raw_head::{MASK, RawHead, RawTarget};
pub use request_body::{RECEIVE_WINDOW, RequestBody, UnreadData};
pub use spellings::Spellings;
pub use trace::{X_TRACE_ID, trace_header};
pub use user_agent::UserAgent;
pub use wicket_link::TraceId;

pub const MAX_HEAD_BYTES: usize = 64 * 1024;
/// What HTTP/2 decodes of a request's or a response's headers. Somewhat beyond this, h2 ends the connection and all its
/// streams, so it is well above [`MAX_HEAD_BYTES`], which refuses one request alone.
pub const MAX_HEADER_LIST_BYTES: u32 = 160 * 1024;
