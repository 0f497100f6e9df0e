//! Cookies, read as bytes: one odd cookie of the application's must not hide the session.

use http::HeaderValue;
use http::header::COOKIE;
use wicket_link::{SECRET_SUFFIX, SameSite};

use super::Headers;

const HOST_PREFIX: &str = "__Host-";
/// A stale cookie of the same name may come first, but each one tried can cost a lookup.
const MAX_CANDIDATES: usize = 3;

/// On https, the prefix keeps sibling hosts from planting a cookie.
pub fn prefix(https: bool) -> &'static str {
    if https { HOST_PREFIX } else { "" }
}

/// Every `name=value`, over all the lines that HTTP/2 may have split them into.
fn all(headers: Headers<'_>) -> impl Iterator<Item = &[u8]> {
    let (mut lines, mut rest) = (headers.lines(&COOKIE), &b""[..]);
    std::iter::from_fn(move || {
        loop {
            if rest.is_empty() {
                rest = lines.next()?;
            }
            let cookie = &rest[..memchr::memchr(b';', rest).unwrap_or(rest.len())];
            rest = rest.get(cookie.len() + 1..).unwrap_or_default();
            if let cookie @ [_, ..] = cookie.trim_ascii() {
                return Some(cookie);
            }
        }
    })
}

fn name_of(cookie: &[u8]) -> &[u8] {
    cookie.split(|byte| *byte == b'=').next().unwrap_or_default().trim_ascii()
}

pub fn names(headers: Headers<'_>) -> impl Iterator<Item = &str> {
    all(headers).filter_map(|cookie| str::from_utf8(name_of(cookie)).ok())
}

pub fn values<'a>(headers: Headers<'a>, name: &str) -> impl Iterator<Item = &'a [u8]> {
    let values = all(headers).filter_map(|cookie| cookie.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
    values.filter(|value| !value.is_empty()).take(MAX_CANDIDATES)
}

/// The cookies that are not Wicket's, whichever Gate or portal on this host set them.
pub fn foreign<'a>(
    headers: Headers<'a>,
    session_name: &str,
    portal_name: Option<&str>,
) -> impl Iterator<Item = &'a [u8]> {
    all(headers).filter(move |cookie| {
        let name = name_of(cookie);
        let name = name.strip_prefix(HOST_PREFIX.as_bytes()).unwrap_or(name);
        let is_named = |session_name: &str| match name.strip_prefix(session_name.as_bytes()) {
            Some([b'_', port @ ..]) => port.iter().all(u8::is_ascii_digit),
            suffix => suffix == Some(b""),
        };
        // Another Gate on this host may have named its cookie anything.
        let has_wickets_value = cookie.ends_with(SECRET_SUFFIX.as_bytes());
        !has_wickets_value
            && !is_named(session_name)
            && !name.starts_with(b"wicket_")
            && !portal_name.is_some_and(is_named)
    })
}

/// A `Set-Cookie` value. An age of zero deletes the cookie.
pub fn set(https: bool, same_site: SameSite, name: &str, value: &[u8], max_age: u64) -> Option<HeaderValue> {
    let attributes = match (same_site, https) {
        (SameSite::None, _) => "SameSite=None; Secure; Partitioned",
        (SameSite::Lax, true) => "SameSite=Lax; Secure",
        (SameSite::Lax, false) => "SameSite=Lax",
    };
    let value = str::from_utf8(value).ok()?;
    let cookie = format!("{name}={value}; Max-Age={max_age}; Path=/; HttpOnly; {attributes}");
    let mut header = HeaderValue::try_from(cookie).ok()?;
    header.set_sensitive(true);
    Some(header)
}

#[cfg(test)]
mod tests {
    use http::HeaderMap;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn the_session_is_found_and_removed_among_any_cookies(before in "[ -~ü]{0,30}", after in "[ -~ü]{0,30}") {
            let line = HeaderValue::from_bytes(format!("{before}; __Host-sid_80=SECRET;{after}").as_bytes()).unwrap();
            let headers = HeaderMap::from_iter([(COOKIE, line)]);
            prop_assert!(values(Headers::of(&headers), "__Host-sid_80").any(|value| value == b"SECRET"));
            prop_assert!(foreign(Headers::of(&headers), "sid", None).all(|cookie| !cookie.ends_with(b"SECRET")));
        }

        #[test]
        fn whatever_counts_as_the_session_is_hidden_and_nothing_else_is(
            line in proptest::string::bytes_regex(r#"(?-u)(sid|sid=|other=|__Host-|_80|[;;= \t",]|[\x20-\x7e\x80-\xff]){0,16}"#).unwrap(),
        ) {
            let headers = HeaderMap::from_iter([(COOKIE, HeaderValue::from_bytes(&line).unwrap())]);
            let passed = foreign(Headers::of(&headers), "sid", None).collect::<Vec<_>>().join(&b"; "[..]);
            let passed = HeaderMap::from_iter([(COOKIE, HeaderValue::from_bytes(&passed).unwrap())]);
            prop_assert!(["sid", "sid_80", "__Host-sid"].iter().all(|name| values(Headers::of(&passed), name).next().is_none()));
            prop_assert!(values(Headers::of(&passed), "other").eq(values(Headers::of(&headers), "other")));
        }
    }
}
