//! The authorization server for third-party OAuth clients, such as MCP's: the code flow, with PKCE and consent.

mod authorize;
mod authorized_clients;
mod clients;
mod resources;
mod token;

pub use authorize::{AuthorizationRequest, Authorize, ConsentPrompt, ErrorRedirect};
pub use token::{CodeGrant, RefreshGrant};
