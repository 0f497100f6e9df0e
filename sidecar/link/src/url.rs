//! A Gate's `urls`. Only text is compared, so no two parsers can disagree on a host.

/// One of a Gate's `urls`, in the form that [`crate::GateRules::urls`] describes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GateUrl<'a> {
    pub https: bool,
    /// The host, and a port that is not the default. A leading `*` stands for one label.
    pub authority: &'a str,
    /// Empty, or such as `/wiki`.
    pub path: &'a str,
}

/// An absolute address at one of a Gate's `urls`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Located<'a> {
    pub url: GateUrl<'a>,
    /// Such as `https://pr-7.preview.example.com`.
    pub origin: &'a str,
    /// The rest: the whole path, and the query. It may be empty.
    pub target: &'a str,
}

impl<'a> GateUrl<'a> {
    pub fn parse(url: &'a str) -> Self {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Self { https: scheme == "https", authority, path }
    }

    pub fn scheme(&self) -> &'static str {
        if self.https { "https" } else { "http" }
    }

    pub fn is_wildcard(&self) -> bool {
        self.authority.starts_with('*')
    }

    /// Whether it is a whole, single origin: the only form that 0.1.0 knows.
    pub fn is_origin(&self) -> bool {
        self.path.is_empty() && !self.is_wildcard()
    }

    pub fn has_authority(&self, authority: &str) -> bool {
        let Some(domain) = self.authority.strip_prefix("*.") else {
            return authority.eq_ignore_ascii_case(self.authority);
        };
        let is_label = |label: &str| {
            (1..=63).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        authority.split_once('.').is_some_and(|(label, rest)| is_label(label) && rest.eq_ignore_ascii_case(domain))
    }

    /// What follows this URL's path in `target`, if that is under it.
    pub fn strip_path<'t>(&self, target: &'t str) -> Option<&'t str> {
        target.strip_prefix(self.path).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
    }

    /// Whether some origin is covered by both.
    pub fn shares_origin_with(&self, other: &Self) -> bool {
        self.https == other.https
            && (self.authority == other.authority
                || self.has_authority(other.authority)
                || other.has_authority(self.authority))
    }

    /// Of several URLs that cover an address, the greatest by this is taken.
    pub fn specificity(&self) -> (usize, bool) {
        (self.path.len(), !self.is_wildcard())
    }

    /// What the digest of a session is taken of. At a wildcard URL that includes the host, so the session is unknown at
    /// any other. No header can hold the line break, so no caller can present the whole text.
    pub fn session_prefix(&self, authority: &str) -> Option<String> {
        self.is_wildcard().then(|| format!("{}\n", authority.to_ascii_lowercase()))
    }
}

impl<'a> Located<'a> {
    pub fn find(urls: &'a [String], address: &'a str) -> Option<Self> {
        let GateUrl { https, authority, path: target } = GateUrl::parse(address);
        let origin = &address[..address.len() - target.len()];
        let covers = |url: &GateUrl| {
            url.https == https
                && origin.strip_prefix(url.scheme()).is_some_and(|rest| rest.starts_with("://"))
                && url.has_authority(authority)
                && url.strip_path(target).is_some()
        };
        let url = urls.iter().map(|url| GateUrl::parse(url)).filter(covers).max_by_key(GateUrl::specificity)?;
        Some(Self { url, origin, target })
    }

    pub fn authority(&self) -> &'a str {
        GateUrl::parse(self.origin).authority
    }

    /// The address under which the Gate's `authPrefix` sits.
    pub fn base(&self) -> String {
        format!("{}{}", self.origin, self.url.path)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn base_of(address: &str) -> Option<String> {
        let urls = ["https://tools.example/wiki", "https://tools.example/wiki/v2", "https://*.preview.example:8443"];
        Located::find(&urls.map(str::to_owned), address).map(|found| found.base())
    }

    #[test]
    fn an_address_is_at_the_url_with_the_longest_path() {
        for (address, base) in [
            ("https://tools.example/wiki", "https://tools.example/wiki"),
            ("https://tools.example/wiki?a=/v2", "https://tools.example/wiki"),
            ("https://tools.example/wiki/v21", "https://tools.example/wiki"),
            ("https://tools.example/wiki/v2/a", "https://tools.example/wiki/v2"),
            ("https://pr-7.preview.example:8443/a", "https://pr-7.preview.example:8443"),
        ] {
            assert_eq!(base_of(address).as_deref(), Some(base), "{address}");
        }
        for address in [
            "https://tools.example/",
            "https://tools.example/wikipedia",
            "http://tools.example/wiki",
            "https://preview.example:8443/",
            "https://a.b.preview.example:8443/",
            "https://a.preview.example/",
            "https://*.preview.example:8443/",
        ] {
            assert_eq!(base_of(address), None, "{address}");
        }
        assert_eq!(Located::find(&["http://a.example".to_owned()], "ftp://a.example/"), None);
    }

    #[test]
    fn a_wildcard_shares_an_origin_with_the_hosts_that_it_covers() {
        let shares = |one, other| GateUrl::parse(one).shares_origin_with(&GateUrl::parse(other));
        assert!(
            shares("https://*.a.example", "https://b.a.example/x")
                && shares("https://b.a.example", "https://*.a.example")
        );
        assert!(shares("https://*.a.example/x", "https://*.a.example/y"));
        assert!(
            !shares("https://*.a.example", "https://*.b.a.example")
                && !shares("https://*.a.example", "https://a.example")
        );
        assert!(
            !shares("https://a.example", "http://a.example") && !shares("https://a.example", "https://a.example:1")
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(4000))]

        #[test]
        fn a_wildcard_stands_for_one_label_and_nothing_that_ends_a_host(start in r"[a1.@:/\\?#% \t-]{0,5}") {
            if let Some(base) = base_of(&format!("https://{start}.preview.example:8443/")) {
                prop_assert!(!start.is_empty() && start.chars().all(|letter| "a1-".contains(letter)), "{base}");
            }
        }
    }
}
