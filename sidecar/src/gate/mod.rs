//! The operator's `Config` and grants, compiled into what a request needs. No I/O.

mod admission;
mod cors;
mod current;
mod entry;
pub mod jwt;
mod principal;
mod public_url;
mod refused_programs;
mod request;
mod reserved;
mod upstream_tls;

use std::net::IpAddr;
use std::sync::Arc;

use wicket_link::protocol::Config;
use wicket_link::{GateKey, GateRules, Policy, Route};

pub use admission::{Admission, Redactions, WouldRefuse};
pub use cors::CorsPolicy;
pub use current::CurrentGate;
pub use entry::{GrantEntry, WorkloadToken};
pub use principal::{Principal, PrincipalInterner};
pub use public_url::PublicUrl;
pub use refused_programs::{Program, RefusedPrograms};
pub use request::{Received, RequestInfo, is_grpc};
pub use reserved::{HeaderAction, ReservedHeaders};
pub use upstream_tls::UpstreamTls;

use crate::util::rate_limit::Limit;

pub struct Gate {
    /// As `namespace/name`.
    pub key: String,
    /// What a workload's token must be meant for.
    pub audience: String,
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
    urls: Vec<PublicUrl>,
    pub upstream_tls: Option<UpstreamTls>,
    pub reserved: ReservedHeaders,
    pub cors: Option<CorsPolicy>,
    /// By the route's position.
    pub limits: Vec<Option<Limit>>,
    pub static_entry: Option<Arc<GrantEntry>>,
    pub refused_programs: RefusedPrograms,
    pub takes_oauth: bool,
    /// Whether any route takes OAuth or has `tools`.
    pub has_mcp_routes: bool,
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
            audience: key.audience(),
            policy: Policy::new(&rules)?,
            urls: rules.urls.iter().map(|url| PublicUrl::new(url, &cookie_name, &portal_url)).collect(),
            upstream_tls: rules.upstream_tls.as_ref().map(UpstreamTls::new).transpose()?,
            reserved: ReservedHeaders::new(&rules),
            cors: rules.cors.as_ref().map(CorsPolicy::new).transpose()?,
            limits: rules.routes.iter().map(Limit::of_route).collect(),
            static_entry: static_entry
                .map(|(token, grant)| GrantEntry::of_static_token(token.digest, grant))
                .transpose()?
                .map(Arc::new),
            takes_oauth: rules.takes_oauth(),
            has_mcp_routes: rules.routes.iter().any(is_for_mcp),
            rules,
            portal_url,
            title,
            session_seconds,
            cookie_name,
            portal_cookie,
            refused_programs: RefusedPrograms::default(),
        })
    }

    /// Where to send a browser that came under another name. It is a wildcard only if they all are.
    pub fn main_url(&self) -> &PublicUrl {
        self.urls.iter().find(|url| !url.parts().is_wildcard()).unwrap_or(&self.urls[0])
    }

    /// Only the host must fit. A proxy in front may have ended TLS without saying so, or stripped the URL's path.
    pub fn url_of(&self, host: &str, https: bool, path: &str) -> Option<&PublicUrl> {
        let fit = |url: &&PublicUrl| {
            let url = url.parts();
            (url.https == https, url.strip_path(path).map(|_| url.path.len()), !url.is_wildcard())
        };
        // Reversed, so that the first of equals is taken.
        self.urls.iter().rev().filter(|url| url.has_host(host)).max_by_key(fit)
    }

    pub fn has_origin(&self, origin: &str) -> bool {
        self.urls.iter().any(|url| !url.parts().is_wildcard() && url.origin() == origin)
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.rules.trusted_proxies.iter().any(|network| network.contains(&address))
    }
}

pub fn is_for_mcp(route: &Route) -> bool {
    route.takes_oauth() || route.tools.is_some()
}
