use std::net::IpAddr;

/// Where a request came from.
#[derive(Clone, Debug, Default)]
pub struct Client {
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
}

impl Client {
    /// As a sidecar reports it.
    pub(crate) fn at(address: Option<&str>) -> Self {
        Self { address: address.and_then(|address| address.parse().ok()), user_agent: None }
    }
}
