use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use parking_lot::Mutex;

use super::RawHead;
use crate::util::budget::Account;

/// The other end of a client connection: the client itself, or a proxy in front.
pub struct Peer {
    pub address: IpAddr,
    /// Formatted once for all the connection's requests.
    pub address_text: String,
    pub tls: bool,
    /// The memory that is held for it.
    pub account: Arc<Account>,
    /// On HTTP/1, whether some of a request's body has yet to arrive.
    pub is_sending_body: AtomicBool,
    /// On HTTP/1, those that have been read and that hyper has not yet handed on. Pipelining makes it more than one.
    pub request_heads: Mutex<VecDeque<RawHead>>,
    /// On HTTP/1, the application's text of the head that hyper is about to write.
    pub response_head: Mutex<Option<Bytes>>,
}

impl Peer {
    pub fn new(address: IpAddr, tls: bool, account: Arc<Account>) -> Self {
        let address = address.to_canonical();
        Self {
            address,
            address_text: address.to_string(),
            tls,
            account,
            is_sending_body: false.into(),
            request_heads: Mutex::default(),
            response_head: Mutex::default(),
        }
    }
}
