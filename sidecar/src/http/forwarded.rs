//! What proxies in front say about the client. Only the entries that trusted ones appended count.

use std::net::IpAddr;

use http::HeaderName;
use ipnet::IpNet;

use super::Headers;

static X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub static X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
pub static X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// How the client's address is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AddressSource {
    Connection,
    TrustedProxy,
    /// It is that of a proxy, which is not trusted or did not name the client.
    Unverified,
}

impl AddressSource {
    pub fn of(peer: IpAddr, headers: Headers, trusted: &[IpNet]) -> Self {
        if headers.has(&X_FORWARDED_FOR) {
            let is_vouched_for = trusted.iter().any(|network| network.contains(&peer))
                && wicket_link::forwarded_client_address(peer, headers.lines(&X_FORWARDED_FOR), trusted).is_some();
            return if is_vouched_for { Self::TrustedProxy } else { Self::Unverified };
        }
        if headers.has_sign_of_a_proxy() { Self::Unverified } else { Self::Connection }
    }

    /// The address, if a list of networks may rely on it.
    pub fn verify(self, address: IpAddr) -> Option<IpAddr> {
        (self != Self::Unverified).then_some(address)
    }
}

pub fn client_address(peer: IpAddr, headers: Headers, trusted: &[IpNet]) -> IpAddr {
    if trusted.is_empty() {
        return peer;
    }
    wicket_link::client_address(peer, headers.lines(&X_FORWARDED_FOR), trusted)
}

/// The entry that the nearest proxy wrote.
pub fn nearest<'a>(headers: Headers<'a>, name: &HeaderName) -> Option<&'a str> {
    let entry = headers.tokens(name).next_back()?;
    str::from_utf8(entry).ok().filter(|entry| !entry.is_empty() && entry.is_ascii())
}

#[cfg(test)]
mod tests {
    use http::{HeaderMap, HeaderValue};
    use proptest::prelude::*;

    use super::*;

    fn client(peer: &str, forwarded: &str) -> String {
        let headers =
            HeaderMap::from_iter([(X_FORWARDED_FOR.clone(), HeaderValue::from_bytes(forwarded.as_bytes()).unwrap())]);
        client_address(peer.parse().unwrap(), Headers::of(&headers), &["10.0.0.0/8".parse().unwrap()]).to_string()
    }

    #[test]
    fn reads_from_the_right_up_to_the_first_untrusted_hop() {
        assert_eq!(client("192.0.2.1", "10.0.0.1, 203.0.113.9"), "192.0.2.1");
        assert_eq!(client("10.0.0.2", "10.0.0.1, 203.0.113.9"), "203.0.113.9");
        assert_eq!(client("10.0.0.2", "198.51.100.1, [2001:db8::1]:443, 10.0.0.3"), "2001:db8::1");
        assert_eq!(client("10.0.0.2", "203.0.113.9, unknown"), "10.0.0.2");
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn nothing_that_the_client_writes_changes_its_address(forged in "[0-9a-f.:, \\[\\]]{0,40}") {
            prop_assert_eq!(client("10.0.0.2", &format!("{forged}, 203.0.113.9")), "203.0.113.9");
        }

        #[test]
        fn junk_from_a_proxy_names_no_address_that_is_not_in_it(
            junk in r"(10\.0\.0\.3|203\.0\.113\.9|:80|[,,, \[\]%_é]){0,8}",
        ) {
            let address = client("10.0.0.2", &junk);
            prop_assert!(address == "10.0.0.2" || junk.contains(&address), "{address}");
        }
    }
}
