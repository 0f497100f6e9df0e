//! The operator's `Config` and grants, compiled into what a request needs. No I/O.

mod admission;
mod cors;
mod current;
mod entry;
mod principal;
mod request;
mod reserved;

use std::net::IpAddr;
use std::sync::Arc;

use wicket_link::protocol::Config;
use wicket_link::{GateKey, GateRules, Policy};

pub use admission::{Admission, Redactions, WouldRefuse};
pub use cors::CorsPolicy;
pub use current::CurrentGate;
pub use entry::GrantEntry;
pub use principal::{Principal, PrincipalInterner};
pub use request::{RequestInfo, is_grpc};
pub use reserved::{HeaderAction, ReservedHeaders};

use crate::http::cookies;
use crate::util::rate_limit::Limit;

pub struct Gate {
    /// As `namespace/name`.
    pub key: String,
    pub rules: GateRules,
    pub policy: Policy,
    pub portal_url: String,
    pub title: String,
    pub session_seconds: u64,
    /// Before any prefix or suffix.
    pub cookie_name: String,
    /// The portal's, if browsers send it here under another name.
    pub portal_cookie: Option<String>,
    /// Never empty.
    origins: Vec<Origin>,
    pub reserved: ReservedHeaders,
    pub cors: Option<CorsPolicy>,
    /// By the route's position.
    pub limits: Vec<Option<Limit>>,
    pub static_entry: Option<Arc<GrantEntry>>,
}

/// One of the Gate's `urls`.
pub struct Origin {
    pub url: String,
    pub https: bool,
    pub session_cookie: String,
}

impl Gate {
    pub fn new(
        key: &GateKey,
        config: Config,
        portal_cookie: Option<String>,
    ) -> Result<Self, Box<dyn std::error::Error>> {
        let Config { rules, portal_url, title, cookie_name, session_seconds, static_grant, .. } = config;
        if rules.urls.is_empty() {
            return Err("it has no urls".into());
        }
        let static_entry = rules.static_token.as_ref().zip(static_grant);
        Ok(Self {
            key: key.to_string(),
            policy: Policy::new(&rules)?,
            origins: rules.urls.iter().map(|url| Origin::new(url, &cookie_name, &portal_url)).collect(),
            reserved: ReservedHeaders::new(&rules),
            cors: rules.cors.as_ref().map(CorsPolicy::new).transpose()?,
            limits: rules.routes.iter().map(Limit::of_route).collect(),
            static_entry: static_entry
                .map(|(token, grant)| GrantEntry::of_static_token(token.digest, grant))
                .transpose()?
                .map(Arc::new),
            rules,
            portal_url,
            title,
            session_seconds,
            cookie_name,
            portal_cookie,
        })
    }

    pub fn main_origin(&self) -> &Origin {
        &self.origins[0]
    }

    /// The scheme only breaks ties, since a proxy in front may have ended TLS without saying so.
    pub fn origin_of_host(&self, host: &str, https: bool) -> Option<&Origin> {
        let mut on_host = self.origins.iter().filter(|origin| origin.has_host(host));
        let first = on_host.next()?;
        if first.https == https { Some(first) } else { on_host.next().or(Some(first)) }
    }

    /// Splits an absolute address on one of the Gate's origins into that origin and the rest.
    pub fn split_url<'a>(&self, url: &'a str) -> Option<(&Origin, &'a str)> {
        self.origins.iter().find_map(|origin| match url.strip_prefix(&origin.url)? {
            "" => Some((origin, "/")),
            rest => rest.starts_with('/').then_some((origin, rest)),
        })
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.rules.trusted_proxies.iter().any(|network| network.contains(&address))
    }
}

impl Origin {
    fn new(url: &str, cookie_name: &str, portal_url: &str) -> Self {
        let https = url.starts_with("https:");
        let (host, port) = host_and_port(authority(url));
        let mut session_cookie = format!("{}{cookie_name}", cookies::prefix(https));
        // Cookies ignore ports, so on the portal's host each Gate needs a name of its own.
        if host == host_and_port(authority(portal_url)).0 {
            session_cookie = format!("{session_cookie}_{}", port.unwrap_or(if https { "443" } else { "80" }));
        }
        Self { url: url.to_owned(), https, session_cookie }
    }

    pub fn authority(&self) -> &str {
        self.url.get(if self.https { "https://".len() } else { "http://".len() }..).unwrap_or_default()
    }

    fn has_host(&self, host: &str) -> bool {
        let host = host.strip_suffix(if self.https { ":443" } else { ":80" }).unwrap_or(host);
        host.eq_ignore_ascii_case(self.authority())
    }
}

fn authority(url: &str) -> &str {
    url.split('/').nth(2).unwrap_or_default()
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
    fn names_the_cookie_for_the_scheme_and_apart_from_the_portals() {
        let name = |url| Origin::new(url, "wicket_session", "http://localhost:8080/portal").session_cookie;
        assert_eq!(name("https://chat.example.com"), "__Host-wicket_session");
        assert_eq!(name("http://[::1]"), "wicket_session");
        assert_eq!(name("http://localhost:3000"), "wicket_session_3000");
        assert_eq!(name("https://localhost"), "__Host-wicket_session_443");
    }
}
