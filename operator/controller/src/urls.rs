//! A Gate's `urls`: their normal form, and when two Gates cannot both have theirs.

use url::Url;
use wicket_link::GateUrl;

/// The URL as [`wicket_link::GateRules::urls`] holds it.
pub fn normalise(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/'))
}

/// Pages of one origin can read each other, so only Gates of one namespace may share an origin, under different paths.
pub(crate) fn conflict(one: &str, other: &str, is_same_namespace: bool) -> bool {
    let (one, other) = (GateUrl::parse(one), GateUrl::parse(other));
    one.shares_origin_with(&other) && (one.path == other.path || !is_same_namespace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_namespace_may_share_an_origin() {
        for (one, other, within_and_across) in [
            ("https://a.example", "https://a.example", [true, true]),
            ("https://a.example/wiki", "https://a.example/git", [false, true]),
            ("https://a.example/wiki", "https://a.example", [false, true]),
            ("https://*.a.example", "https://b.a.example", [true, true]),
            ("https://*.a.example", "https://b.a.example/wiki", [false, true]),
            ("https://*.a.example", "https://a.example", [false, false]),
        ] {
            assert_eq!([true, false].map(|is_same| conflict(one, other, is_same)), within_and_across, "{one} {other}");
            assert_eq!([true, false].map(|is_same| conflict(other, one, is_same)), within_and_across, "{other} {one}");
        }
    }

    #[test]
    fn the_normal_form_keeps_the_case_of_the_path() {
        let normal = |text| normalise(&Url::parse(text).unwrap());
        assert_eq!(normal("HTTPS://*.Example.com:443/Wiki/"), "https://*.example.com/Wiki");
        assert_eq!(normal("http://a.example:8080/"), "http://a.example:8080");
    }
}
