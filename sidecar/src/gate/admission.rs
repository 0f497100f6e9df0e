use std::sync::Arc;

use http::header::SEC_WEBSOCKET_PROTOCOL;
use wicket_link::Allowed;

use super::{GrantEntry, RequestInfo};
use crate::refusal::Refusal;

/// Permission to forward one request. It cannot be made without the policy's [`Allowed`].
pub struct Admission {
    /// Empty for an anonymous caller on a public route, and for one whom the rules refuse under `Observe`.
    pub entry: Option<Arc<GrantEntry>>,
    pub port: u16,
    /// Complete only after `Access::redact`.
    pub redactions: Redactions,
    /// Set if the request goes on only because the Gate is under `Observe`.
    pub would_refuse: Option<Box<WouldRefuse>>,
    /// The answer may hold a list of tools, so it must not be compressed.
    pub filters_tools: bool,
    _proof: Allowed,
}

/// What `Enforce` would have answered, to whom, and by which route.
pub struct WouldRefuse {
    pub refusal: Refusal,
    pub member: Option<String>,
    pub route: String,
}

impl Admission {
    pub fn new(proof: Allowed, entry: Option<Arc<GrantEntry>>, port: u16, redactions: Redactions) -> Self {
        Self { entry, port, redactions, would_refuse: None, filters_tools: false, _proof: proof }
    }
}

/// The credentials to remove from a request, beside Wicket's cookies.
#[derive(Default)]
pub struct Redactions {
    pub authorization: bool,
    /// Every `token` parameter.
    pub query_token: bool,
    /// Positions among the WebSocket subprotocols offered.
    pub subprotocols: Vec<usize>,
}

impl Redactions {
    pub fn forwarded_subprotocols<'a>(&self, request: &RequestInfo<'a>) -> impl Iterator<Item = &'a [u8]> {
        let offered = request.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).enumerate();
        offered.filter(|(position, _)| self.subprotocols.binary_search(position).is_err()).map(|(_, name)| name)
    }
}
