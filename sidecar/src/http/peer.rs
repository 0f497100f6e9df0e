use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::util::budget::Account;

/// The other end of a client connection: the client itself, or a proxy in front.
pub struct Peer {
    pub address: IpAddr,
    /// Formatted once for all the connection's requests.
    pub address_text: String,
    pub tls: bool,
    /// The memory that is held for it.
    pub account: Arc<Account>,
    requests: AtomicU64,
    first_conflict: AtomicU64,
}

impl Peer {
    pub fn new(address: IpAddr, tls: bool, account: Arc<Account>) -> Self {
        let address = address.to_canonical();
        let address_text = address.to_string();
        Self { address, address_text, tls, account, requests: 0.into(), first_conflict: u64::MAX.into() }
    }

    pub fn count_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }

    /// Notes which request, from zero, has conflicting lengths. With pipelining, earlier ones may not have begun.
    pub fn set_first_conflict(&self, request: u64) {
        self.first_conflict.store(request, Relaxed);
    }

    /// Whether its latest request has both `Content-Length` and `Transfer-Encoding`.
    pub fn has_conflicting_lengths(&self) -> bool {
        self.requests.load(Relaxed) > self.first_conflict.load(Relaxed)
    }
}
