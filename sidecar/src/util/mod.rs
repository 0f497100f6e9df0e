//! Small tools that know nothing of Gates or requests.

pub mod budget;
mod charged_bytes;
pub mod clock;
pub mod footprint;
mod io;
pub mod metrics;
pub mod rate_limit;
pub mod recycle;
pub mod secret;
mod throttle;
pub mod tls_client;
pub mod vectored;

pub use charged_bytes::ChargedBytes;
pub use io::{BoxError, Io, boxed_io};
pub use throttle::Throttle;
