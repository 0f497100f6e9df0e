//! The extractors and the middleware that requests pass through.

mod caller;
mod duration;
mod input;
mod observe;
mod origin;
mod setup_guard;

pub(crate) use caller::{Authenticated, ClientInfo};
pub(crate) use duration::parse_duration;
pub(crate) use input::{Body, Path, Query};
pub(crate) use observe::observe;
pub(crate) use origin::{Site, allow_any_client, cors, refuse_cross_site};
pub(crate) use setup_guard::{AFTER_SETUP_COOKIE, guard_setup};
