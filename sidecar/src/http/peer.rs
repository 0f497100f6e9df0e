use std::net::IpAddr;
use std::sync::atomic::AtomicBool;

/// The other end of a client connection: the client itself, or a proxy in front.
pub struct Peer {
    pub address: IpAddr,
    /// Formatted once for all the connection's requests.
    pub address_text: String,
    pub tls: bool,
    /// Whether its latest request had both `Content-Length` and `Transfer-Encoding`.
    pub has_conflicting_lengths: AtomicBool,
}

impl Peer {
    pub fn new(address: IpAddr, tls: bool) -> Self {
        let address = address.to_canonical();
        Self { address, address_text: address.to_string(), tls, has_conflicting_lengths: false.into() }
    }
}
