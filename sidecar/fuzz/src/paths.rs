//! Paths: however a common server reads a path, the rule for that reading is among those that the request must satisfy.

use std::sync::LazyLock;

use http::uri::PathAndQuery;
use percent_encoding::percent_decode;
use url::Url;
use wicket_link::{GateRules, Policy, Route};

/// The last is public, and the others are not.
const ROUTES: [&str; 3] = ["/a/**", "/b/c", "/**"];

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let routes = ROUTES.map(|path| Route { path: path.to_owned(), public: path == "/**", ..Route::default() });
    let rules = serde_json::from_value::<GateRules>(serde_json::json!({"routes": routes}));
    Policy::new(&rules.expect("these are rules")).expect("the patterns are valid")
});

pub fn check(input: &[u8]) {
    let Ok(target) = PathAndQuery::try_from(input) else { return };
    let path = target.path();
    let Ok(selection) = POLICY.select("GET", path) else { return };

    let readings = [Some(decode(path.as_bytes())), Some(as_nginx(path)), Some(as_tomcat(path)), as_url_parser(path)];
    for reading in readings.into_iter().flatten() {
        let Some(route) = guarded_route(&reading) else { continue };
        let is_checked = selection.rules().any(|rule| rule.index == Some(route));
        assert!(is_checked && selection.decide(None).is_err(), "{path} may be read as {}", reading.escape_ascii());
    }
}

/// As a router that ignores case and a trailing slash.
fn guarded_route(path: &[u8]) -> Option<usize> {
    match &path.to_ascii_lowercase()[..] {
        b"/a" | [b'/', b'a', b'/', ..] => Some(0),
        b"/b/c" | b"/b/c/" => Some(1),
        _ => None,
    }
}

fn as_nginx(path: &str) -> Vec<u8> {
    normalize(&decode(path.as_bytes()))
}

fn as_tomcat(path: &str) -> Vec<u8> {
    let segments: Vec<_> = path.split('/').filter_map(|segment| segment.split(';').next()).collect();
    normalize(&decode(segments.join("/").replace('\\', "/").as_bytes()))
}

/// As `new URL(path, base)` in Node.js.
fn as_url_parser(path: &str) -> Option<Vec<u8>> {
    let url = Url::parse("http://application").ok()?.join(path).ok()?;
    Some(decode(url.path().as_bytes()))
}

fn decode(path: &[u8]) -> Vec<u8> {
    percent_decode(path).collect()
}

/// Merges slashes and resolves dot segments.
fn normalize(path: &[u8]) -> Vec<u8> {
    let mut segments = Vec::new();
    for segment in path.split(|byte| *byte == b'/') {
        match segment {
            b"" | b"." => {}
            b".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    [b"/", &segments.join(&b'/')[..]].concat()
}
