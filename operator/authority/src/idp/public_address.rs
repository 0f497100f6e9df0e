//! Keeps a request to an address that a stranger chose from reaching the cluster, the node or a cloud's metadata service.

use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

/// IANA's special-purpose ranges, multicast, and the address of Azure's host agent. `2001::/23` and `2002::/16` tunnel to
/// IPv4 addresses.
const NOT_PUBLIC: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 \
                          192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 \
                          203.0.113.0/24 224.0.0.0/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20";
const NAT64_PREFIX: [u16; 6] = [0x64, 0xff9b, 0, 0, 0, 0];

pub(super) const NO_PUBLIC_ADDRESS: &str = "its host has no public address, and is not one of oauth.privateHosts";

pub(super) fn is_public(address: IpAddr) -> bool {
    static RANGES: LazyLock<Vec<IpNet>> =
        LazyLock::new(|| NOT_PUBLIC.split(' ').map(|range| range.parse().expect("a test reads the list")).collect());
    match address {
        // An IPv6-only cluster reaches IPv4 hosts this way.
        IpAddr::V6(address) if address.segments().starts_with(&NAT64_PREFIX) => {
            is_public(std::net::Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        // Only 2000::/3 is global unicast.
        IpAddr::V6(address) if address.segments()[0] >> 13 != 1 => false,
        _ => !RANGES.iter().any(|range| range.contains(&address)),
    }
}

/// The connection is made to the very addresses that were checked, so a second answer from DNS cannot change them.
pub(super) struct PublicResolver;

impl Resolve for PublicResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            // An unknown name gets the same answer as a private one, so that nobody can list the cluster's Services.
            let found = tokio::net::lookup_host((name.as_str(), 0)).await.into_iter().flatten();
            let public: Vec<SocketAddr> = found.filter(|address| is_public(address.ip())).collect();
            if public.is_empty() { Err(NO_PUBLIC_ADDRESS.into()) } else { Ok(Box::new(public.into_iter()) as Addrs) }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn only_global_unicast_is_public() {
        let public = "1.1.1.1 100.128.0.1 172.32.0.1 2606:4700::1 64:ff9b::101:101";
        let others = "0.0.0.0 127.1.2.3 10.96.0.1 100.100.100.200 169.254.169.254 168.63.129.16 172.31.0.1 192.168.1.1 \
                      224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00:ec2::254 fec0::1 ff02::1 64:ff9b:1::1 2001::1";
        for (addresses, expected) in [(public, true), (others, false)] {
            for address in addresses.split(' ') {
                assert_eq!(is_public(address.parse().unwrap()), expected, "{address}");
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4000, ..ProptestConfig::default() })]

        #[test]
        fn no_way_of_writing_a_private_address_is_public(
            first in prop::sample::select(&[0, 10, 127, 169, 172, 192]),
            rest in any::<[u8; 3]>(),
        ) {
            let address = Ipv4Addr::new(first, rest[0], rest[1], rest[2]);
            if address.is_private() || address.is_loopback() || address.is_link_local() {
                let bits = u128::from(address.to_bits());
                let within_ipv6 = [bits, 0xffff << 32 | bits, 0x64_ff9b << 96 | bits, 0x2002 << 112 | bits << 80];
                prop_assert!(!is_public(address.into()));
                prop_assert!(!within_ipv6.into_iter().any(|bits| is_public(IpAddr::V6(bits.into()))));
            }
        }
    }
}
