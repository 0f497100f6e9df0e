//! Which of the caller's headers are not forwarded.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};
use wicket_link::{GateRules, WORKLOAD_HEADER};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeaderAction {
    Pass,
    /// Hop-by-hop, or rewritten by the sidecar.
    Drop,
    /// Applications assume that a proxy set it, so only a trusted proxy may send it.
    TrustedOnly,
    /// Says who the caller is.
    Identity,
}

const DROPPED: &[&str] = &[
    "connection",
    "content-length",
    "cookie",
    "host",
    "http2-settings",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-trace-id",
    "x-wicket-authorization",
    // Some frameworks route by these instead of the path that the rules saw.
    "x-original-url",
    "x-rewrite-url",
];

const TRUSTED_ONLY: &[&str] = &[
    "forwarded",
    "x-forwarded-port",
    "x-forwarded-prefix",
    "x-forwarded-scheme",
    "x-forwarded-ssl",
    "x-forwarded-uri",
    "x-real-ip",
];

pub struct ReservedHeaders {
    /// Indexed by the name's length, which settles most headers without a comparison.
    by_length: Vec<Vec<(String, HeaderAction)>>,
}

impl ReservedHeaders {
    pub fn new(rules: &GateRules) -> Self {
        let identity = rules.identity_fields().into_iter().map(|(name, _)| name).chain(rules.assertion_header.clone());
        let all = identity
            .chain(rules.has_workload_header().then(|| WORKLOAD_HEADER.to_owned()))
            .map(|name| (name.to_ascii_lowercase(), HeaderAction::Identity))
            .chain(DROPPED.iter().map(|name| ((*name).to_owned(), HeaderAction::Drop)))
            .chain(TRUSTED_ONLY.iter().map(|name| ((*name).to_owned(), HeaderAction::TrustedOnly)));
        let mut by_length = Vec::new();
        for (name, action) in all {
            by_length.resize(by_length.len().max(name.len() + 1), Vec::new());
            by_length[name.len()].push((name, action));
        }
        Self { by_length }
    }

    /// `name` is in lower case. CGI, WSGI and PHP read `x_user_id` and `x.user.id` as `x-user-id`, so this does too.
    pub fn action(&self, name: &str) -> HeaderAction {
        let same =
            |(one, other): (u8, u8)| one == other || !(one.is_ascii_alphanumeric() || other.is_ascii_alphanumeric());
        let mut candidates = self.by_length.get(name.len()).into_iter().flatten();
        match candidates.find(|(reserved, _)| reserved.bytes().zip(name.bytes()).all(same)) {
            // A trusted proxy vouches for the header that it sets, not for look-alikes that it let through.
            Some((reserved, HeaderAction::TrustedOnly)) if reserved != name => HeaderAction::Drop,
            Some((_, action)) => *action,
            None => HeaderAction::Pass,
        }
    }

    /// Some servers merge trailers into the headers.
    pub fn filter_trailers(&self, trailers: HeaderMap) -> HeaderMap {
        let passes = |name: &HeaderName| self.action(name.as_str()) == HeaderAction::Pass && name != AUTHORIZATION;
        trailers.iter().filter(|(name, _)| passes(name)).map(|(name, value)| (name.clone(), value.clone())).collect()
    }

    pub fn identity_names(&self) -> impl Iterator<Item = &str> {
        let identity = self.by_length.iter().flatten().filter(|(_, action)| *action == HeaderAction::Identity);
        identity.map(|(name, _)| name.as_str())
    }
}
