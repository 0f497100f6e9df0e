use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use http::header::{ACCEPT, AUTHORIZATION, UPGRADE_INSECURE_REQUESTS, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue};

pub static X_WICKET_AUTHORIZATION: HeaderName = HeaderName::from_static("x-wicket-authorization");
static SEC_FETCH_DEST: HeaderName = HeaderName::from_static("sec-fetch-dest");
static SEC_FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");

/// A message's headers, for looking up. Most lookups are for a header that is absent, and these skip the hashing.
#[derive(Clone, Copy)]
pub struct Headers<'a> {
    map: &'a HeaderMap,
    /// The [`filter_bit`] of every name.
    filter: u64,
    bytes: u32,
    has_sign_of_a_proxy: bool,
}

#[inline]
fn is_sign_of_a_proxy(name: &str) -> bool {
    matches!(name, "forwarded" | "via" | "x-forwarded-host" | "x-forwarded-proto" | "x-real-ip")
        || matches!(name, "cf-connecting-ip" | "true-client-ip" | "x-envoy-external-address")
}

#[inline]
fn filter_bit(name: &HeaderName) -> u64 {
    let name = name.as_str().as_bytes();
    1 << ((name.len() * 5 + usize::from(name[0])) % 64)
}

impl<'a> Headers<'a> {
    /// The one pass over a request's headers before they are forwarded.
    pub fn of(map: &'a HeaderMap) -> Self {
        let (mut filter, mut bytes, mut has_sign_of_a_proxy) = (0, 0, false);
        for (name, value) in map {
            filter |= filter_bit(name);
            bytes += name.as_str().len() + value.len() + 4;
            has_sign_of_a_proxy |= is_sign_of_a_proxy(name.as_str());
        }
        Self { map, filter, bytes: bytes.try_into().unwrap_or(u32::MAX), has_sign_of_a_proxy }
    }

    /// As HTTP/1 writes them.
    pub fn bytes(self) -> usize {
        self.bytes as usize
    }

    /// Other than `X-Forwarded-For`.
    pub fn has_sign_of_a_proxy(self) -> bool {
        self.has_sign_of_a_proxy
    }

    #[inline]
    pub fn is_repeated(self, name: &HeaderName) -> bool {
        self.map.len() > self.map.keys_len() && self.lines(name).nth(1).is_some()
    }

    pub fn all(self) -> &'a HeaderMap {
        self.map
    }

    #[inline]
    fn if_in_filter(self, name: &HeaderName) -> Option<&'a HeaderMap> {
        (self.filter & filter_bit(name) != 0).then_some(self.map)
    }

    #[inline]
    pub fn get(self, name: &HeaderName) -> Option<&'a HeaderValue> {
        self.if_in_filter(name)?.get(name)
    }

    #[inline]
    pub fn has(self, name: &HeaderName) -> bool {
        self.get(name).is_some()
    }

    #[inline]
    pub fn lines(self, name: &HeaderName) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
        self.if_in_filter(name).map(|map| map.get_all(name)).into_iter().flatten().map(HeaderValue::as_bytes)
    }

    /// The items of a comma-separated header, over all its lines.
    #[inline]
    pub fn tokens(self, name: &HeaderName) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
        self.lines(name).flat_map(|line| line.split(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
    }

    #[inline]
    pub fn has_token(self, name: &HeaderName, wanted: &str) -> bool {
        self.if_in_filter(name).is_some()
            && self.tokens(name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
    }

    #[inline]
    pub fn bearer(self) -> Option<&'a [u8]> {
        wicket_link::bearer(self.get(&AUTHORIZATION)?.as_bytes())
    }

    /// The token of a caller who needs `Authorization` for the application.
    #[inline]
    pub fn wicket_bearer(self) -> Option<&'a [u8]> {
        wicket_link::bearer(self.get(&X_WICKET_AUTHORIZATION)?.as_bytes())
    }

    /// The user name and password of HTTP Basic.
    pub fn basic(self) -> Option<(Vec<u8>, Vec<u8>)> {
        let value = self.get(&AUTHORIZATION)?.as_bytes();
        let (scheme, rest) = value.split_at(value.iter().position(u8::is_ascii_whitespace)?);
        let unpadded =
            rest.trim_ascii().split(|byte| *byte == b'=').next().filter(|_| scheme.eq_ignore_ascii_case(b"Basic"))?;
        let pair = BASE64_STANDARD_NO_PAD.decode(unpadded).unwrap_or_default();
        let (user, password) = pair.split_at(pair.iter().position(|byte| *byte == b':').unwrap_or(pair.len()));
        Some((user.to_vec(), password.get(1..).unwrap_or_default().trim_ascii().to_vec()))
    }

    /// Empty if it is missing or is not text.
    pub fn user_agent(self) -> &'a str {
        self.get(&USER_AGENT).and_then(|name| name.to_str().ok()).unwrap_or_default()
    }

    pub fn has_fetch_mode(self) -> bool {
        self.has(&SEC_FETCH_MODE)
    }

    pub fn is_framed(self) -> bool {
        wicket_link::is_framed(self.get(&SEC_FETCH_DEST).map(HeaderValue::as_bytes))
    }

    pub fn is_navigation(self) -> bool {
        // A service worker that copies a page load's headers to a request of its own loses the mode, but keeps this.
        let mode = self.get(&SEC_FETCH_MODE).filter(|mode| *mode != "cors" || !self.has(&UPGRADE_INSECURE_REQUESTS));
        wicket_link::is_navigation(mode.map(HeaderValue::as_bytes), || self.lines(&ACCEPT))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn finds_what_the_map_holds_and_nothing_else(
            names in proptest::collection::vec("Cookie|host|TE|[a-cX_-]{1,2}|[a-z-]{1,90}", 1..30),
            sent in 0..30usize,
        ) {
            let names: Vec<HeaderName> = names.iter().map(|name| name.parse().unwrap()).collect();
            let map = HeaderMap::from_iter(names.iter().cloned().zip((0..sent).map(HeaderValue::from)));
            for name in &names {
                prop_assert_eq!(Headers::of(&map).get(name), map.get(name));
                prop_assert_eq!(Headers::of(&map).is_repeated(name), map.get_all(name).iter().count() > 1);
                prop_assert!(Headers::of(&map).lines(name).eq(map.get_all(name).iter().map(HeaderValue::as_bytes)));
            }
        }
    }
}
