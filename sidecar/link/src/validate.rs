//! What makes a Gate's rules unusable, or probably not what their author meant.

use std::fmt::Display;

use crate::pattern::Fit;
use crate::{
    Cors, CredentialKind, GateRules, GateUrl, Pattern, Route, SameSite, ToolRule, distinct_scopes, is_tool_name,
};

const MAX_GATEWAY_TOKEN_SECONDS: u64 = 30 * 24 * 60 * 60;
const MAX_RESPONSE_TIMEOUT_SECONDS: u64 = 24 * 60 * 60;
const MAX_URL_PATH: usize = 200;
/// A client asks for them all, and a token holds no more.
const MAX_ROUTE_SCOPES: usize = 32;
/// Headers that frame or route a request, or that the sidecar sets itself.
const RESERVED_HEADERS: &[&str] = &[
    "connection",
    "content-length",
    "cookie",
    "expect",
    "host",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-trace-id",
];

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{field} {problem}")]
pub struct RuleError {
    /// As in the Gate's spec: `routes[2].path`.
    pub field: String,
    pub problem: String,
}

impl RuleError {
    pub(crate) fn new(field: impl Into<String>, problem: impl Display) -> Self {
        Self { field: field.into(), problem: problem.to_string() }
    }
}

impl GateRules {
    pub fn validate(&self) -> Result<(), RuleError> {
        for (index, route) in self.routes.iter().enumerate() {
            route
                .validate()
                .map_err(|error| RuleError { field: format!("routes[{index}].{}", error.field), ..error })?;
        }
        for (index, url) in self.urls.iter().enumerate() {
            self.validate_url(GateUrl::parse(url), &format!("urls[{index}]"))?;
        }
        let is_valid_timeout =
            self.response_timeout_seconds.is_none_or(|seconds| (1..=MAX_RESPONSE_TIMEOUT_SECONDS).contains(&seconds));
        require(is_valid_timeout, "upstream.responseTimeout", "must be from 1s to 24h")?;
        let is_valid_prefix = is_literal_path(&self.auth_prefix) && !self.auth_prefix.ends_with('/');
        require(is_valid_prefix, "authPrefix", "must be a path such as /auth, without a trailing slash")?;
        let is_valid_landing = self.landing_path.as_deref().is_none_or(is_literal_path);
        require(is_valid_landing, "landingPath", "must be a path such as /app, without a query")?;
        if let Some(path) = &self.health_path {
            let is_valid = is_literal_path(path) && path != "/";
            require(is_valid, "healthPath", "must be a path such as /healthz/wicket, without a query")?;
            require(!path.starts_with(&format!("{}/", self.auth_prefix)), "healthPath", "cannot be under authPrefix")?;
        }
        require(self.cookie_name.as_deref().is_none_or(is_token), "session.cookieName", "is not a cookie name")?;
        let is_valid_lifetime = (1..=MAX_GATEWAY_TOKEN_SECONDS).contains(&self.gateway_token.lifetime_seconds);
        require(is_valid_lifetime, "gatewayToken.lifetime", "must be from 1s to 30d")?;
        let mapped = self.headers.map.keys().map(|name| ("headers.map", name));
        for (field, name) in mapped.chain(self.assertion_header.iter().map(|name| ("assertion.header", name))) {
            let is_usable =
                is_token(name) && !RESERVED_HEADERS.iter().any(|reserved| reserved.eq_ignore_ascii_case(name));
            require(is_usable, field, format!("cannot use {name:?} as a header's name"))?;
        }
        self.cors.as_ref().map_or(Ok(()), Cors::validate)
    }

    fn validate_url(&self, url: GateUrl, field: &str) -> Result<(), RuleError> {
        let domain = url.authority.strip_prefix("*.").unwrap_or(url.authority);
        let is_narrow = !url.is_wildcard() || domain.contains('.') || domain.split(':').next() == Some("localhost");
        let advice = "may have * only as the first label before a domain, as in https://*.preview.example.com";
        require(is_narrow && !domain.contains('*'), field, advice)?;
        let is_plain = |segment: &str| {
            !segment.is_empty() && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        };
        let is_valid_path = url.path.len() <= MAX_URL_PATH && url.path.split('/').skip(1).all(is_plain);
        require(is_valid_path, field, format!("must have a path of at most {MAX_URL_PATH} letters, digits and -._~/"))?;
        require(url.https || self.same_site == SameSite::Lax, field, "must be https, since session.sameSite is None")
    }

    /// Each route that can never match, with the earlier route that takes all its requests, by position.
    pub fn hidden_routes(&self) -> Vec<(usize, usize)> {
        let hidden_by =
            |(index, route)| Some((index, self.routes[..index].iter().position(|first| first.hides(route))?));
        self.routes.iter().enumerate().filter_map(hidden_by).collect()
    }
}

impl Route {
    fn validate(&self) -> Result<(), RuleError> {
        Pattern::parse(&self.path).map_err(|error| RuleError::new("path", error))?;
        for method in &self.methods {
            let is_method = is_token(method) && method != "*" && *method == method.to_ascii_uppercase();
            require(is_method, "methods", format!("holds {method:?}: write a method in capitals, such as GET"))?;
        }
        let open_to_all = self.scopes.is_empty()
            && self.roles.is_empty()
            && self.installation_roles.is_empty()
            && self.groups.is_empty()
            && self.members.is_empty();
        require(!self.public || open_to_all, "public", "cannot be combined with scopes, roles, groups or members")?;
        let takes_gateway_token = self.auth.contains(&CredentialKind::GatewayToken);
        require(!self.first_message || takes_gateway_token, "firstMessage", "needs GatewayToken in auth")?;
        self.validate_tools()?;
        let is_valid_limit = self.rate_limit.is_none_or(|limit| limit.requests > 0 && limit.per_seconds > 0);
        require(is_valid_limit, "rateLimit", "needs at least one request and one second")
    }

    fn validate_tools(&self) -> Result<(), RuleError> {
        let Some(tools) = &self.tools else { return Ok(()) };
        require(!self.first_message, "tools", "cannot be combined with firstMessage, since it takes no WebSocket")?;
        for (index, rule) in tools.iter().enumerate() {
            let field = format!("tools[{index}].names");
            require(!rule.names.is_empty(), &field, "needs a tool's name, or * for any")?;
            for name in &rule.names {
                require(is_tool_name(name), &field, format!("holds {name:?}, which no tool can be called"))?;
            }
        }
        let has_few_scopes = distinct_scopes(self.all_scopes()).len() <= MAX_ROUTE_SCOPES;
        require(has_few_scopes, "tools", format!("may name at most {MAX_ROUTE_SCOPES} scopes, with the route's own"))
    }

    /// Each rule of `tools` that can never be the first to match, with the earlier one that takes its calls, by position.
    pub fn hidden_tool_rules(&self) -> Vec<(usize, usize)> {
        let tools = self.tools.as_deref().unwrap_or_default();
        let hidden_by = |(index, rule): (usize, &ToolRule)| {
            Some((index, tools[..index].iter().position(|first| first.hides(rule))?))
        };
        tools.iter().enumerate().filter_map(hidden_by).collect()
    }

    fn hides(&self, later: &Self) -> bool {
        let takes = |method: &String| self.method_fit(method) == Fit::Exact;
        let takes_methods = self.methods.is_empty() || (!later.methods.is_empty() && later.methods.iter().all(takes));
        let patterns = Pattern::parse(&self.path).ok().zip(Pattern::parse(&later.path).ok());
        takes_methods && patterns.is_some_and(|(mine, theirs)| mine.covers(&theirs))
    }
}

impl Cors {
    fn validate(&self) -> Result<(), RuleError> {
        let any_origin = self.origins.iter().any(|origin| origin == "*");
        require(!(any_origin && self.credentials), "cors.origins", "cannot hold * when credentials are allowed")?;
        match self.methods.iter().chain(&self.headers).chain(&self.expose_headers).find(|name| !is_token(name)) {
            Some(name) => Err(RuleError::new("cors", format!("holds {name:?}, which is no method or header name"))),
            None => Ok(()),
        }
    }
}

fn require(holds: bool, field: &str, problem: impl Display) -> Result<(), RuleError> {
    if holds { Ok(()) } else { Err(RuleError::new(field, problem)) }
}

fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
}

fn is_literal_path(text: &str) -> bool {
    Pattern::parse(text).is_ok() && text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'*')
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn rules(rules: Value) -> GateRules {
        serde_json::from_value(rules).unwrap()
    }

    #[test]
    fn names_the_invalid_field() {
        assert_eq!(GateRules::default().validate(), Ok(()));
        for (given, field) in [
            (json!({"routes": [{"path": "/"}, {"path": "/*.css"}]}), "routes[1].path"),
            (json!({"routes": [{"path": "/", "methods": ["get"]}]}), "routes[0].methods"),
            (json!({"routes": [{"path": "/", "public": true, "roles": ["owner"]}]}), "routes[0].public"),
            (json!({"routes": [{"path": "/", "firstMessage": true}]}), "routes[0].firstMessage"),
            (json!({"routes": [{"path": "/", "tools": [{"names": []}]}]}), "routes[0].tools[0].names"),
            (json!({"routes": [{"path": "/", "tools": [{"names": ["a", "b "]}]}]}), "routes[0].tools[0].names"),
            (json!({"urls": ["https://*.localhost:1/a", "https://*.com"]}), "urls[1]"),
            (json!({"urls": ["https://pr-*.preview.example"]}), "urls[0]"),
            (json!({"urls": ["https://a.example/a//b"]}), "urls[0]"),
            (json!({"urls": ["https://a.example", "http://a.example"], "sameSite": "None"}), "urls[1]"),
            (json!({"responseTimeoutSeconds": 0}), "upstream.responseTimeout"),
            (json!({"authPrefix": "/"}), "authPrefix"),
            (json!({"healthPath": "/"}), "healthPath"),
            (json!({"healthPath": "/health/*"}), "healthPath"),
            (json!({"healthPath": "/auth/login"}), "healthPath"),
            (json!({"landingPath": "//other.example"}), "landingPath"),
            (json!({"headers": {"map": {"Content-Length": "Id"}}}), "headers.map"),
            (json!({"cors": {"origins": ["*"], "credentials": true}}), "cors.origins"),
        ] {
            assert_eq!(rules(given).validate().unwrap_err().field, field);
        }
    }

    #[test]
    fn finds_tool_rules_that_an_earlier_one_hides() {
        let tools =
            json!([{"names": ["delete_*"]}, {"names": ["delete_all", "drop"]}, {"names": ["*"]}, {"names": ["a*"]}]);
        assert_eq!(rules(json!({"routes": [{"tools": tools}]})).routes[0].hidden_tool_rules(), [(3, 2)]);
    }

    #[test]
    fn finds_routes_that_an_earlier_one_hides() {
        let routes = json!([
            {"path": "/api/**", "methods": ["GET"]},
            {"path": "/api/admin/**"},
            {"path": "/api/admin/users", "methods": ["POST"]},
        ]);
        assert_eq!(rules(json!({"routes": routes})).hidden_routes(), [(2, 1)]);
    }
}
