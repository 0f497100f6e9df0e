//! Finds the Gate that a `resource` (RFC 8707) names.

use url::Url;
use wicket_link::{GateKey, GateRules, Located, Policy};

use crate::model::{OAuthError, Result};
use crate::store::Db;

const MAX_LENGTH: usize = 2048;

pub(super) struct Resource {
    pub gate: GateKey,
    pub rules: GateRules,
    /// In its normal form, without a query or a trailing slash.
    pub url: String,
    /// Those that a client could need there.
    pub scopes: Vec<String>,
    /// Those of all the Gate's `OAuth` routes, since a token is for the whole Gate.
    pub gate_scopes: Vec<String>,
}

impl Db {
    pub(super) async fn find_resource(&mut self, resource: &str) -> Result<Resource> {
        let url = normalise(resource)?;
        let at_gate = |(gate, rules): (GateKey, GateRules)| {
            Some((Located::find(&rules.urls, &url)?.url.specificity(), gate, rules))
        };
        let found =
            self.open_gates().await?.into_iter().filter_map(at_gate).max_by_key(|(specificity, ..)| *specificity);
        let (_, gate, rules) = found.ok_or_else(no_route)?;
        Ok(Resource::at(gate, rules, url)?)
    }
}

impl Resource {
    /// Fails unless `resource` is at this Gate, which is all that a token is bound to.
    pub fn check_at(rules: &GateRules, resource: &str) -> Result<(), OAuthError> {
        let elsewhere = || OAuthError::new("invalid_target", "the resource is not the one that was authorized");
        Located::find(&rules.urls, &normalise(resource)?).map(drop).ok_or_else(elsewhere)
    }

    fn at(gate: GateKey, rules: GateRules, url: String) -> Result<Self, OAuthError> {
        let (located, policy) = Located::find(&rules.urls, &url).zip(Policy::new(&rules).ok()).ok_or_else(no_route)?;
        let scopes_at = |path| {
            let scopes = policy.oauth_scopes(located.url, path).ok_or_else(no_route)?;
            Ok(scopes.into_iter().map(str::to_owned).collect())
        };
        let (scopes, gate_scopes) = (scopes_at(located.target)?, scopes_at(located.url.path)?);
        Ok(Self { gate, rules, url, scopes, gate_scopes })
    }
}

fn no_route() -> OAuthError {
    OAuthError::new("invalid_target", "no Gate has a route with auth: [OAuth] at that resource")
}

fn normalise(resource: &str) -> Result<String, OAuthError> {
    let is_plain = |url: &Url| url.fragment().or(url.password()).is_none() && url.username().is_empty();
    let url = Url::parse(resource).ok().filter(|url| resource.len() <= MAX_LENGTH && is_plain(url));
    let url = url.ok_or_else(|| OAuthError::new("invalid_target", "resource must be a URL, without a fragment"))?;
    Ok(url[..url::Position::AfterPath].trim_end_matches('/').to_owned())
}
