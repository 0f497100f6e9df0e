use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

/// The caller's address, given the connection's peer and the request's `X-Forwarded-For` fields.
///
/// A proxy is trusted only for the entry that it appended, so this reads from the right and stops at the first hop that
/// is not trusted. If an entry is not an address, the proxy that appended it counts as the caller.
pub fn client_address<'a>(
    peer: IpAddr,
    forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>,
    trusted: &[IpNet],
) -> IpAddr {
    let mut hops = forwarded_for.rev().flat_map(|field| field.rsplit(|byte| *byte == b','));
    let mut caller = peer.to_canonical();
    while trusted.iter().any(|network| network.contains(&caller)) {
        match hops.next().and_then(parse_hop) {
            Some(hop) => caller = hop.to_canonical(),
            None => break,
        }
    }
    caller
}

/// Parses a CIDR range or a single address.
pub fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(Into::into)).map_err(|_| "must be an address or a CIDR range")
}

/// Some load balancers append the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|socket| socket.ip()))
}
