//! Which rules a sidecar can enforce, and what an operator may therefore send it.
//!
//! A sidecar ignores a field that it does not know, and cannot read a message with a value that it does not know. So it
//! names what it knows when it links, and the operator fits every message to that.

use std::fmt;

use crate::protocol::{Config, Event};
use crate::{Cache, CredentialKind, GateRules, GateUrl, Grant, IdentityField, Mode, Route, SameSite, WORKLOAD_HEADER};

/// What 0.1.0 knows, although it names nothing. Never add to this.
const RELEASED: &[&str] = &["auth.Session", "auth.Token", "auth.WebhookToken", "auth.GatewayToken", "auth.AccessToken"];
/// Each but [`KnownRules::PROXY`] is a field of a Gate's or a Member's spec, or `field.Value`.
const ADDED: &[&str] = &[
    ACCESS,
    ACCESS_NETWORKS,
    CACHE,
    KnownRules::MODE,
    KnownRules::OAUTH,
    KnownRules::PROXY,
    REVOKE_ON_REFRESH,
    ROUTE_CACHE,
    ROUTE_NETWORKS,
    SAME_SITE,
    KnownRules::TOOLS,
    UPSTREAM_TLS,
    KnownRules::URLS,
    KnownRules::WORKLOADS,
];

const ACCESS: &str = "access";
const ACCESS_NETWORKS: &str = "access.networks";
const CACHE: &str = "cache";
const REVOKE_ON_REFRESH: &str = "gatewayToken.revokeOnRefresh";
const ROUTE_CACHE: &str = "routes.cache";
const ROUTE_NETWORKS: &str = "routes.networks";
const SAME_SITE: &str = "session.sameSite";
const UPSTREAM_TLS: &str = "upstream.tls";

/// The rules that one sidecar knows, of those that this program knows too.
#[derive(Clone, Debug, PartialEq)]
pub struct KnownRules(Vec<&'static str>);

impl KnownRules {
    /// It only widens access: a sidecar that lacks it goes on enforcing.
    pub const MODE: &str = "mode";
    /// It only widens access: a sidecar that lacks it is sent routes without that kind.
    pub const OAUTH: &str = "auth.OAuth";
    /// Not a rule. A sidecar that answers another proxy's checks leaves it out, so that a Gate's status can name its pod.
    pub const PROXY: &str = "proxy";
    pub const TOOLS: &str = "routes.tools";
    /// Those with a path or a wildcard. A sidecar that lacks it goes on serving the Gate's other URLs.
    pub const URLS: &str = "urls";
    /// It only widens access: a sidecar that lacks it refuses a workload's token as an unknown one.
    pub const WORKLOADS: &str = "workloads";

    pub fn current() -> Self {
        Self([RELEASED, ADDED].concat())
    }

    pub fn of_forward_auth() -> Self {
        let Self(mut names) = Self::current();
        names.retain(|name| *name != Self::PROXY);
        Self(names)
    }

    pub fn released() -> Self {
        Self(RELEASED.to_vec())
    }

    /// Reads [`crate::protocol::RULES_HEADER`]. A sidecar that names no rule is the released one.
    pub fn parse(header: &str) -> Self {
        if header.trim().is_empty() {
            return Self::released();
        }
        let Self(mut names) = Self::current();
        names.retain(|name| header.split(',').any(|named| named.trim() == *name));
        Self(names)
    }

    pub fn knows(&self, name: &str) -> bool {
        self.0.contains(&name)
    }

    /// The rules of this program that the sidecar lacks.
    pub fn lacking(&self) -> Vec<&'static str> {
        Self::current().0.into_iter().filter(|name| !self.knows(name)).collect()
    }

    /// The Gate's restrictions that the sidecar would ignore.
    pub fn cannot_enforce(&self, rules: &GateRules) -> Vec<&'static str> {
        rules.required_rules().into_iter().filter(|name| !self.knows(name)).collect()
    }

    pub fn can_read(&self, grant: &Grant) -> bool {
        self.knows_kind(grant.kind)
    }

    /// The configuration as this sidecar can read it, or `Closed` if it cannot enforce all of it.
    pub fn adapt(&self, mut config: Box<Config>) -> Event {
        let ignored = self.cannot_enforce(&config.rules);
        if !ignored.is_empty() {
            let fields = ignored.join(" and ");
            let reason = format!("this sidecar is too old to enforce the Gate's {fields}: restart the pod");
            return Event::Closed { reason };
        }
        if !self.knows(Self::URLS) {
            config.rules.urls.retain(|url| GateUrl::parse(url).is_origin());
        }
        if !self.knows(Self::WORKLOADS) && config.rules.has_workload_header() {
            // A sidecar removes a caller's copy of every mapped header, and adds only what a grant has.
            config.rules.headers.map.insert(WORKLOAD_HEADER.to_owned(), IdentityField::Name);
        }
        config.rules.routes.iter_mut().for_each(|route| self.adapt_route(route));
        config.static_grant = config.static_grant.take().filter(|grant| self.can_read(grant));
        Event::Config(config)
    }

    fn adapt_route(&self, route: &mut Route) {
        let listed_kinds = !route.auth.is_empty();
        route.auth.retain(|kind| self.knows_kind(*kind));
        route.first_message &= route.auth.contains(&CredentialKind::GatewayToken);
        // To a sidecar, an empty `auth` admits sessions and tokens.
        if listed_kinds && route.auth.is_empty() {
            route.close();
        }
    }

    fn knows_kind(&self, kind: CredentialKind) -> bool {
        self.knows(match kind {
            CredentialKind::Session => "auth.Session",
            CredentialKind::Token => "auth.Token",
            CredentialKind::WebhookToken => "auth.WebhookToken",
            CredentialKind::GatewayToken => "auth.GatewayToken",
            CredentialKind::AccessToken => "auth.AccessToken",
            CredentialKind::OAuth => Self::OAUTH,
        })
    }
}

/// The value of [`crate::protocol::RULES_HEADER`].
impl fmt::Display for KnownRules {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.join(","))
    }
}

impl GateRules {
    /// The restrictions in use that 0.1.0 lacks. A sidecar must know each of them to serve this Gate.
    ///
    /// A field that only widens access, or changes no decision, is not listed: old sidecars may ignore it.
    pub fn required_rules(&self) -> Vec<&'static str> {
        let limits_access = self.access.as_ref().is_some_and(|access| !access.admits_everyone());
        // Under `Observe` nobody is refused, so a sidecar that ignores `access` admits nobody too many.
        let is_enforcing = self.mode == Mode::Enforce;
        let has_no_origin = !self.urls.is_empty() && !self.urls.iter().any(|url| GateUrl::parse(url).is_origin());
        let in_use = [
            (ACCESS, is_enforcing && limits_access),
            (ACCESS_NETWORKS, is_enforcing && self.access.as_ref().is_some_and(|access| access.networks.is_some())),
            (CACHE, self.cache == Cache::Private),
            (REVOKE_ON_REFRESH, self.gateway_token.revoke_on_refresh),
            (ROUTE_CACHE, self.routes.iter().any(|route| route.cache == Some(Cache::Private))),
            (ROUTE_NETWORKS, is_enforcing && self.routes.iter().any(|route| route.networks.is_some())),
            (KnownRules::TOOLS, is_enforcing && self.routes.iter().any(|route| route.tools.is_some())),
            // It would take the cookies that newer pods set, and not check the origin of a write.
            (SAME_SITE, self.same_site == SameSite::None),
            (UPSTREAM_TLS, self.upstream_tls.is_some()),
            (KnownRules::URLS, has_no_origin),
        ];
        in_use.into_iter().filter_map(|(name, is_used)| is_used.then_some(name)).collect()
    }
}

#[cfg(test)]
mod tests;
