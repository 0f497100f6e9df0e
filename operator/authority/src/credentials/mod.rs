//! Sessions and tokens of every kind. They share one table, so one lookup and one revocation serve them all.

mod access;
mod authentication;
mod communities;
mod delivery;
mod gateway;
mod grants;
mod handoff;
mod lookups;
mod oauth_tokens;
mod quota;
mod requested_groups;
mod revocation;
mod service_accounts;
mod sessions;
mod slots;
mod source;
mod tokens;
mod usage;
mod workloads;

pub use access::AccessTokens;
pub use delivery::Delivery;
pub(crate) use delivery::Slot;
pub(crate) use grants::static_grant;
pub use handoff::HandOff;
pub use oauth_tokens::OAuthTokens;
pub(crate) use oauth_tokens::{NewAuthorization, Redemption};
pub(crate) use requested_groups::with_requested_groups;
pub(crate) use sessions::SignIn;
pub(crate) use source::Source;
pub use tokens::TokenRequest;
pub(crate) use tokens::draft_token;
