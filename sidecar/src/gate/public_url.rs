use wicket_link::GateUrl;

use crate::http::cookies;
use crate::util::secret;

/// One of the Gate's `urls`.
pub struct PublicUrl {
    text: String,
    path_start: usize,
    pub https: bool,
    pub session_cookie: String,
}

impl PublicUrl {
    pub fn new(text: &str, cookie_name: &str, portal_url: &str) -> Self {
        let url = GateUrl::parse(text);
        let (host, port) = host_and_port(url.authority);
        let prefix = cookies::prefix(url.https);
        let session_cookie = if !url.path.is_empty() {
            // `__Host-` allows no path, so the other Gates on this host get the cookie too. They remove every `wicket_`.
            let id = hex::encode(&secret::digest(text.as_bytes()).0[..4]);
            format!("{prefix}wicket_{}_{id}", cookie_name.strip_prefix("wicket_").unwrap_or(cookie_name))
        } else if host == host_and_port(GateUrl::parse(portal_url).authority).0 {
            // Cookies ignore ports, so on the portal's host each Gate needs a name of its own.
            format!("{prefix}{cookie_name}_{}", port.unwrap_or(if url.https { "443" } else { "80" }))
        } else {
            format!("{prefix}{cookie_name}")
        };
        Self { text: text.to_owned(), path_start: text.len() - url.path.len(), https: url.https, session_cookie }
    }

    #[inline]
    pub fn parts(&self) -> GateUrl<'_> {
        let (origin, path) = self.text.split_at(self.path_start);
        let authority = origin.get(if self.https { "https://".len() } else { "http://".len() }..).unwrap_or_default();
        GateUrl { https: self.https, authority, path }
    }

    /// With the `*` of a wildcard.
    pub fn origin(&self) -> &str {
        &self.text[..self.path_start]
    }

    /// A `Host` header without the default port.
    pub fn authority_of<'a>(&self, host: &'a str) -> &'a str {
        host.strip_suffix(if self.https { ":443" } else { ":80" }).unwrap_or(host)
    }

    pub fn has_host(&self, host: &str) -> bool {
        self.parts().has_authority(self.authority_of(host))
    }
}

fn host_and_port(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':') {
        Some((host, port)) if !port.ends_with(']') => (host, Some(port)),
        _ => (authority, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_the_cookie_for_the_scheme_and_apart_from_others_on_the_host() {
        let name = |url| PublicUrl::new(url, "wicket_session", "http://localhost:8080/portal").session_cookie;
        assert_eq!(name("https://chat.example.com"), "__Host-wicket_session");
        assert_eq!(name("http://[::1]"), "wicket_session");
        assert_eq!(name("http://localhost:3000"), "wicket_session_3000");
        assert_eq!(name("https://localhost"), "__Host-wicket_session_443");
        assert!(name("https://tools.example/wiki").starts_with("__Host-wicket_session_"));
        assert_ne!(name("https://tools.example/wiki"), name("https://tools.example/git"));
    }
}
