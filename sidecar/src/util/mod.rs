//! Small tools that know nothing of Gates or requests.

pub mod clock;
mod io;
pub mod metrics;
pub mod rate_limit;
pub mod recycle;
pub mod secret;
mod throttle;
pub mod vectored;

pub use io::{BoxError, Io, boxed_io};
pub use throttle::Throttle;
