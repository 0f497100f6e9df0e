//! Where an OAuth client may have a browser sent back to.

use url::Url;

const MAX_LENGTH: usize = 1024;
const LOOPBACK_HOSTS: [&str; 3] = ["127.0.0.1", "[::1]", "localhost"];
/// Schemes that a browser handles itself, or that hand it another address. No application registers one as its own.
const BROWSER_SCHEMES: [&str; 15] = [
    "about",
    "blob",
    "chrome",
    "data",
    "file",
    "filesystem",
    "ftp",
    "http",
    "intent",
    "jar",
    "javascript",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];

/// Schemes with one of these in their name pass the address on to a browser or a person, and so to anywhere.
const FORWARDING_SCHEMES: [&str; 11] =
    ["http", "web+", "chrome", "safari", "microsoft-edge", "firefox", "opera-", "brave", "mailto", "sms", "smb"];

/// An https address, an http one on loopback, or one in an application's own scheme (RFC 8252).
pub(crate) fn check_redirect_uri(uri: &str) -> Result<(), &'static str> {
    if uri.len() > MAX_LENGTH || !uri.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\') {
        return Err("a redirect URI has at most 1,024 ASCII characters, and no space or backslash");
    }
    let url = Url::parse(uri).map_err(|_| "a redirect URI must be absolute")?;
    if url.fragment().is_some() || !url.username().is_empty() || url.password().is_some() {
        Err("a redirect URI has no fragment, user name or password")
    } else if url.scheme() == "https" && !uri.starts_with("https://") {
        // A browser reads `https:path` as a path on the portal.
        Err("an https redirect URI starts with https://")
    } else if BROWSER_SCHEMES.contains(&url.scheme()) && !is_loopback(uri) {
        Err("a redirect URI is https, http on 127.0.0.1, [::1] or localhost, or in an application's own scheme")
    } else if !is_web(&url) && leads_elsewhere(&url) {
        Err("a redirect URI in an application's own scheme cannot pass the code on to a browser or a message")
    } else {
        Ok(())
    }
}

fn is_web(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

fn leads_elsewhere(url: &Url) -> bool {
    let text = percent_encoding::percent_decode_str(url.as_str()).decode_utf8_lossy().to_ascii_lowercase();
    FORWARDING_SCHEMES.iter().any(|name| url.scheme().contains(name))
        || text.contains("http:")
        || text.contains("https:")
}

/// The same text, but for a loopback port, which a program learns only when it starts to listen.
pub(crate) fn redirect_uris_match(registered: &str, asked: &str) -> bool {
    registered == asked
        || without_loopback_port(registered).is_some_and(|own| Some(own) == without_loopback_port(asked))
}

pub(crate) fn is_loopback(uri: &str) -> bool {
    without_loopback_port(uri).is_some()
}

/// The host, and all that follows the port.
fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let rest = uri.strip_prefix("http://")?;
    let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let host = LOOPBACK_HOSTS.into_iter().find(|host| authority.starts_with(host))?;
    let is_port = |port: &str| !port.starts_with('+') && port.parse::<u16>().is_ok();
    let port = &authority[host.len()..];
    (port.is_empty() || port.strip_prefix(':').is_some_and(is_port)).then_some((host, target))
}

/// Where it leads, for a person to judge: a host, or all of an address in an application's scheme. A host in another script shows as punycode.
pub(crate) fn destination_of(uri: &str) -> String {
    match Url::parse(uri) {
        Ok(url) if is_web(&url) => url[url::Position::BeforeHost..url::Position::AfterPort].to_owned(),
        _ => uri.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn takes_https_loopback_and_an_applications_scheme() {
        for uri in
            ["https://a.example/cb?x=1", "http://[::1]:9/", "http://localhost", "cursor://a/cb", "com.example:/cb"]
        {
            assert_eq!(check_redirect_uri(uri), Ok(()), "{uri}");
        }
        for uri in [
            "/cb",
            "http://a.example/",
            "http://localhost.a.example/",
            "http://localhost:1@a.example/",
            "https://a.example/#",
            "https://trusted.example@a.example/",
            "https://a.example\\@trusted.example/",
            "https:a.example",
            "JavaScript:alert(1)",
            "data:text/html,a",
            "x-safari-https://a.example/",
            "web+app://a.example/",
            "viewer://open?url=HTTPS%3A//a.example/",
            "mailto:a@a.example",
        ] {
            assert!(check_redirect_uri(uri).is_err(), "{uri}");
        }
    }

    #[test]
    fn only_a_loopback_port_may_differ() {
        assert!(redirect_uris_match("http://localhost/cb", "http://localhost:50123/cb"));
        assert!(redirect_uris_match("http://[::1]:1/cb", "http://[::1]:2/cb"));
        for (registered, asked) in [
            ("http://localhost/cb", "http://127.0.0.1/cb"),
            ("http://localhost/cb", "http://localhost/cb/"),
            ("http://localhost/cb", "http://localhost/cb?a"),
            ("https://a.example/cb", "https://a.example:8443/cb"),
            ("https://a.example/cb", "https://A.example/cb"),
        ] {
            assert!(!redirect_uris_match(registered, asked), "{asked}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 4000, ..ProptestConfig::default() })]

        #[test]
        fn a_browser_takes_a_match_to_the_registered_host_and_path(middle in r"[:1+@a./\\?#]{0,4}") {
            let asked = format!("http://localhost{middle}/cb");
            if redirect_uris_match("http://localhost/cb", &asked) {
                let url = Url::parse(&asked).unwrap();
                prop_assert_eq!((url.host_str(), url.path(), url.query()), (Some("localhost"), "/cb", None));
            }
        }
    }
}
