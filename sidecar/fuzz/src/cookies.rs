//! Cookies: read by the `cookie` crate, what the application gets has none of Wicket's and all of the others.

use cookie::Cookie;
use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};
use wicket_link::SECRET_SUFFIX;
use wicket_sidecar::fuzzing::{Headers, cookies};

const SESSION: &str = "sid";

pub fn check(input: &[u8]) {
    let Ok(line) = HeaderValue::from_bytes(input) else { return };
    let (sessions, passed) = read([line]);

    // HTTP/2 may send each cookie as a header of its own.
    let lines = input.split(|byte| *byte == b';').filter_map(|cookie| HeaderValue::from_bytes(cookie).ok());
    assert_eq!(read(lines), (sessions.clone(), passed.clone()));

    let (wickets, others): (Vec<_>, Vec<_>) =
        parse(input).into_iter().partition(|(name, value)| is_wickets(name) || value.ends_with(SECRET_SUFFIX));
    assert_eq!(parse(&passed), others);
    for session in sessions {
        assert!(wickets.contains(&(SESSION.to_owned(), to_text(session.trim_ascii()))));
    }
}

/// The values taken for a session, and the header that the application gets.
fn read(lines: impl IntoIterator<Item = HeaderValue>) -> (Vec<Vec<u8>>, Vec<u8>) {
    let map: HeaderMap = lines.into_iter().map(|line| (COOKIE, line)).collect();
    let sessions = cookies::values(Headers::of(&map), SESSION).map(<[u8]>::to_vec).collect();
    let passed: Vec<_> = cookies::foreign(Headers::of(&map), SESSION, None).collect();
    (sessions, passed.join(&b"; "[..]))
}

fn parse(line: &[u8]) -> Vec<(String, String)> {
    let cookies = Cookie::split_parse(to_text(line)).flatten();
    cookies.map(|cookie| (cookie.name().to_owned(), cookie.value().to_owned())).collect()
}

/// Gives each byte beyond ASCII a letter, since the `cookie` crate takes text and trims all of Unicode's spaces.
fn to_text(bytes: &[u8]) -> String {
    let letter = |byte: &u8| char::from_u32(u32::from(*byte) + if byte.is_ascii() { 0 } else { 0x100 });
    bytes.iter().filter_map(letter).collect()
}

fn is_wickets(name: &str) -> bool {
    let name = name.strip_prefix("__Host-").unwrap_or(name);
    let without_port = name.trim_end_matches(|character: char| character.is_ascii_digit());
    name == SESSION || without_port.strip_suffix('_') == Some(SESSION) || name.starts_with("wicket_")
}
