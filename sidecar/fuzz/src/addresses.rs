//! `X-Forwarded-For`: the client is the last hop that no trusted proxy vouches beyond, whatever it wrote itself.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::LazyLock;

use http::{HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;
use wicket_sidecar::fuzzing::{Headers, forwarded};

const PROXY: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 2));
const CLIENT: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 9));

static TRUSTED: LazyLock<[IpNet; 2]> =
    LazyLock::new(|| ["10.0.0.0/8", "fd00::/8"].map(|network| network.parse().expect("it is a CIDR range")));

pub fn check(input: &[u8]) {
    if HeaderValue::from_bytes(input).is_err() {
        return;
    }
    let address = client_address(PROXY, [input]);
    assert_eq!(address, read_from_the_left(input));
    assert_eq!(client_address(PROXY, input.split(|byte| *byte == b',')), address, "with a line for each hop");

    assert_eq!(client_address(CLIENT, [input]), CLIENT, "an untrusted peer is believed");
    let appended = [input, format!(", {CLIENT}").as_bytes()].concat();
    assert_eq!(client_address(PROXY, [&appended[..]]), CLIENT, "the client's own entries count");
}

fn client_address<'a>(peer: IpAddr, lines: impl IntoIterator<Item = &'a [u8]>) -> IpAddr {
    let header = |line| Some((HeaderName::from_static("x-forwarded-for"), HeaderValue::from_bytes(line).ok()?));
    let map: HeaderMap = lines.into_iter().filter_map(header).collect();
    forwarded::client_address(peer, Headers::of(&map), &*TRUSTED)
}

/// The sidecar reads from the right and stops. This reads every hop, and starts over at each that breaks the chain.
fn read_from_the_left(line: &[u8]) -> IpAddr {
    let mut client = None;
    for hop in String::from_utf8_lossy(line).split(',').map(str::trim) {
        let address = hop.parse::<SocketAddr>().map(|socket| socket.ip()).or_else(|_| hop.parse());
        client = match address.map(|address| address.to_canonical()) {
            Ok(address) if TRUSTED.iter().any(|network| network.contains(&address)) => client.or(Some(address)),
            Ok(address) => Some(address),
            Err(_) => None,
        };
    }
    client.unwrap_or(PROXY)
}
