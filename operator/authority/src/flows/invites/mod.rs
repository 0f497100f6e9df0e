//! Links that let people into a community. Only the digest of a link's code is kept here; the link is in a Secret.

mod acceptance;
mod projection;

pub use projection::InviteStatus;
