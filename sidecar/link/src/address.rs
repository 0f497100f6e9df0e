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
    follow_hops(peer, forwarded_for, trusted).0
}

/// The same, but `None` if that address is probably a proxy's: one whose entry is not an address, or a private address
/// that names a client of its own, as a load balancer does that is missing from `trusted`.
pub fn forwarded_client_address<'a>(
    peer: IpAddr,
    forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>,
    trusted: &[IpNet],
) -> Option<IpAddr> {
    let (caller, has_more_hops) = follow_hops(peer, forwarded_for, trusted);
    let is_proxy = has_more_hops && (is_private(caller) || trusted.iter().any(|network| network.contains(&caller)));
    (!is_proxy).then_some(caller)
}

/// Also says whether any entry was left unused.
fn follow_hops<'a>(
    peer: IpAddr,
    forwarded_for: impl DoubleEndedIterator<Item = &'a [u8]>,
    trusted: &[IpNet],
) -> (IpAddr, bool) {
    let mut caller = peer.to_canonical();
    for hop in forwarded_for.rev().flat_map(|field| field.rsplit(|byte| *byte == b',')) {
        let is_trusted = trusted.iter().any(|network| network.contains(&caller));
        match is_trusted.then(|| parse_hop(hop)).flatten() {
            Some(hop) => caller = hop.to_canonical(),
            None => return (caller, true),
        }
    }
    (caller, false)
}

fn is_private(address: IpAddr) -> bool {
    match address {
        // The last is 100.64.0.0/10, which clouds use as well.
        IpAddr::V4(v4) => {
            v4.is_private() || v4.is_loopback() || v4.is_link_local() || matches!(v4.octets(), [100, 64..128, ..])
        }
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_loopback() || v6.is_unicast_link_local(),
    }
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
