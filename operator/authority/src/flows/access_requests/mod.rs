//! Access for a while: policies, the requests that Members make under them, and their approval.

mod asking;
mod deciding;
mod ending;
mod notifications;
mod projection;

pub use deciding::VisibleRequest;
