//! A Gate's `OAuth` routes as protected resources (RFC 9728). The sidecar describes them, and the portal issues tokens for
//! them.

use crate::{CredentialKind, GateRules, GateUrl, Policy, Route};

/// The scope of Wicket's admin tokens, which no client is given.
const ADMIN_SCOPE: &str = "admin";

impl Route {
    pub fn takes_oauth(&self) -> bool {
        self.auth.contains(&CredentialKind::OAuth)
    }

    /// Its own, and those of its tools.
    pub fn all_scopes(&self) -> impl Iterator<Item = &str> {
        let of_tools = self.tools.iter().flatten().flat_map(|rule| &rule.scopes);
        self.scopes.iter().chain(of_tools).map(String::as_str)
    }
}

impl GateRules {
    pub fn takes_oauth(&self) -> bool {
        self.routes.iter().any(Route::takes_oauth)
    }
}

impl Policy {
    /// Every scope that a client could need at `path`, or `None` if no `OAuth` route is there.
    ///
    /// `path` is as clients know it, so it starts with the path of `url`. That alone stands for the whole Gate.
    pub fn oauth_scopes(&self, url: GateUrl, path: &str) -> Option<Vec<&str>> {
        let under_url = url.strip_path(path)?;
        let routes: Vec<&Route> = if under_url.trim_end_matches('/').is_empty() {
            self.routes().filter(|route| route.takes_oauth()).collect()
        } else {
            // An ingress may or may not strip the URL's path.
            [path, under_url].into_iter().flat_map(|path| self.routes_at(path)).filter(|at| at.takes_oauth()).collect()
        };
        (!routes.is_empty()).then(|| distinct_scopes(routes.into_iter().flat_map(Route::all_scopes)))
    }
}

/// In their order, each once.
pub fn distinct_scopes<'a>(scopes: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut distinct = Vec::new();
    for scope in scopes.filter(|scope| *scope != ADMIN_SCOPE) {
        if !distinct.contains(&scope) {
            distinct.push(scope);
        }
    }
    distinct
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_resource_has_the_scopes_of_its_routes_and_their_tools() {
        let routes = json!([
            {"path": "/mcp", "auth": ["OAuth"], "scopes": ["mcp"], "tools": [{"names": ["*"], "scopes": ["write", "mcp"]}]},
            {"path": "/api/own", "scopes": ["other"]},
            {"path": "/api/**", "methods": ["GET"], "auth": ["OAuth"], "scopes": ["read", "admin"]},
            {"path": "/api/**", "auth": ["OAuth", "Token"], "scopes": ["edit"]},
        ]);
        let policy = Policy::new(&serde_json::from_value(json!({"routes": routes})).unwrap()).unwrap();
        let scopes = |url, path| policy.oauth_scopes(GateUrl::parse(url), path).map(|scopes| scopes.join(" "));
        for (url, path, expected) in [
            ("https://a.example", "/mcp", Some("mcp write")),
            ("https://a.example", "/mcp/", Some("mcp write")),
            ("https://a.example", "/api/users", Some("read edit")),
            ("https://a.example", "", Some("mcp write read edit")),
            ("https://a.example/wiki", "/wiki/mcp", Some("mcp write")),
            ("https://a.example/wiki", "/wiki/", Some("mcp write read edit")),
            ("https://a.example/wiki", "/mcp", None),
            ("https://a.example", "/api/own", None),
            ("https://a.example", "/other", None),
        ] {
            assert_eq!(scopes(url, path).as_deref(), expected, "{url} {path}");
        }
    }
}
