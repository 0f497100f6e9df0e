//! The parsers, for the targets in `sidecar/fuzz`.

pub use crate::http::{Headers, cookies, forwarded};
pub use crate::server::Http1Framing;
pub use crate::service::{MAX_MESSAGE, Outcome, Pipe, first_message};
pub use crate::upstream::{Framing, ResponseHead};
