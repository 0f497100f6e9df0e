//! Keeps answers that not everyone may see out of shared caches, such as a CDN.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderName, HeaderValue};
use wicket_link::{Cache, Selection};

use super::Service;
use crate::gate::Gate;

impl Service {
    pub(super) fn apply_cache_rule(&self, gate: &Gate, selection: &Selection, response: &mut HeaderMap) {
        if must_be_private(gate, selection) {
            make_private(response);
        } else if invites_shared_caches(response) && !selection.is_open_to_all() {
            self.metrics.cacheable_guarded.inc();
        }
    }
}

pub fn must_be_private(gate: &Gate, selection: &Selection) -> bool {
    selection.cache(gate.rules.cache) == Cache::Private && !selection.is_open_to_all()
}

/// CDNs and nginx obey these in place of `Cache-Control`.
fn is_for_shared_caches(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.ends_with("-cache-control") || matches!(name, "surrogate-control" | "edge-control" | "x-accel-expires")
}

fn invites_shared_caches(response: &HeaderMap) -> bool {
    response.iter().any(|(name, value)| {
        let has = |wanted| directives(value.as_bytes()).any(|directive| is_named(directive, wanted));
        match name.as_str() {
            "cache-control" => has("public") || has("s-maxage"),
            "x-accel-expires" => value != "0" && value != "off",
            _ => is_for_shared_caches(name) && (has("public") || has("max-age") || has("s-maxage")),
        }
    })
}

/// Even an answer that says nothing is marked, since CDNs keep such files as scripts and images by default.
fn make_private(response: &mut HeaderMap) {
    let given = response.get_all(CACHE_CONTROL).iter().flat_map(|line| directives(line.as_bytes()));
    // A `private` that names fields lets the rest of the answer be shared.
    let kept =
        given.filter(|directive| !["public", "s-maxage", "private"].iter().any(|name| is_named(directive, name)));
    let value = [&b"private"[..]].into_iter().chain(kept).collect::<Vec<_>>().join(&b", "[..]);
    response.insert(CACHE_CONTROL, HeaderValue::from_bytes(&value).unwrap_or(HeaderValue::from_static("private")));
    let overrides: Vec<HeaderName> = response.keys().filter(|name| is_for_shared_caches(name)).cloned().collect();
    for name in overrides {
        response.remove(name);
    }
}

/// Some applications put semicolons between them. A separator within quotes ends none.
fn directives(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let is_separator = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        matches!(byte, b',' | b';') && !is_quoted
    };
    line.split(is_separator).map(<[u8]>::trim_ascii).filter(|directive| !directive.is_empty())
}

fn is_named(directive: &[u8], name: &str) -> bool {
    directive.split(|byte| *byte == b'=').next().unwrap_or_default().trim_ascii().eq_ignore_ascii_case(name.as_bytes())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const LINE: &str = r#"((public|PUBLIC|s-maxage=9|S-MaxAge = "9"|private="a, b"|private|max-age=60|no-cache="a, b") ?[,;]{1,2} ?){0,4}"#;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn a_private_answer_keeps_only_what_is_meant_for_browsers(lines in vec(LINE, 0..3)) {
            let mut headers: HeaderMap = lines.iter().map(|line| (CACHE_CONTROL, line.parse().unwrap())).collect();
            headers.insert("cdn-cache-control", HeaderValue::from_static("max-age=60"));
            prop_assert!(invites_shared_caches(&headers));
            make_private(&mut headers);
            prop_assert!(headers.len() == 1 && !invites_shared_caches(&headers));
            let value = headers[CACHE_CONTROL].to_str().unwrap();
            let for_browsers = [", max-age=60", r#", no-cache="a, b""#];
            prop_assert_eq!(for_browsers.iter().fold(value.to_owned(), |rest, kept| rest.replace(kept, "")), "private");
            for kept in for_browsers {
                prop_assert_eq!(value.contains(kept), lines.iter().any(|line| line.contains(&kept[2..])));
            }
        }
    }
}
