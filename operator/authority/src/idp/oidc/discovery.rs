use serde::Deserialize;
use url::Url;

use super::GOOGLE;
use crate::idp::http::Http;
use crate::idp::{Endpoints, IdpError, IdpResult, parse_url};

const OFFLINE: &str = "offline_access";

#[derive(Deserialize)]
pub(super) struct Discovery {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    pub jwks_uri: String,
    pub userinfo_endpoint: Option<String>,
    scopes_supported: Option<Vec<String>>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

impl Discovery {
    pub async fn fetch(http: &Http, issuer: &str) -> IdpResult<Self> {
        let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let found: Self = http.get_json(&url, None).await?;
        if found.issuer.contains("{tenantid}") {
            let advice = "is shared by all tenants: use your tenant's, https://login.microsoftonline.com/TENANT/v2.0";
            return Err(IdpError::Misconfigured(format!("the issuer {:?} {advice}", found.issuer)));
        }
        if found.issuer != issuer {
            let named = &found.issuer;
            return Err(IdpError::Misconfigured(format!(
                "the url is {issuer:?}, but the provider's issuer is {named:?}"
            )));
        }
        for endpoint in [&found.token_endpoint, &found.jwks_uri].into_iter().chain(&found.userinfo_endpoint) {
            if issuer.starts_with("https:") && parse_url("endpoint", endpoint)?.scheme() != "https" {
                return Err(IdpError::Misconfigured(format!("the provider's endpoint {endpoint:?} is not https")));
            }
        }
        Ok(found)
    }

    /// `chosen` are the scopes that the resource lists, if any.
    pub fn endpoints(&self, chosen: &[String]) -> IdpResult<Endpoints> {
        let lists = |list: &Option<Vec<String>>, wanted: &str| list.iter().flatten().any(|entry| entry == wanted);
        // Some issuers fail on a scope that they do not know.
        let offered = ["groups", OFFLINE].into_iter().filter(|scope| lists(&self.scopes_supported, scope));
        let scopes: Vec<String> =
            ["openid", "profile", "email"].into_iter().chain(offered).map(str::to_owned).collect();
        let requested = if chosen.is_empty() { &scopes } else { chosen };
        let offline = requested.iter().any(|scope| scope == OFFLINE);
        let authorize = parse_url("authorization endpoint", &self.authorization_endpoint)?;
        let methods = &self.token_endpoint_auth_methods_supported;
        Ok(Endpoints {
            parameters: self.refresh_token_parameters(&authorize, offline),
            authorize,
            token: parse_url("token endpoint", &self.token_endpoint)?,
            scopes,
            secret_in_body: lists(methods, "client_secret_post") && !lists(methods, "client_secret_basic"),
            callback_issuer: Some(self.issuer.clone()),
            requires_callback_issuer: self.authorization_response_iss_parameter_supported == Some(true),
        })
    }

    /// Rechecks need a refresh token.
    fn refresh_token_parameters(&self, authorize: &Url, offline: bool) -> Vec<(&'static str, &'static str)> {
        match authorize.host_str() {
            _ if self.issuer == GOOGLE => vec![("access_type", "offline"), ("prompt", "consent")],
            // Entra ID gives one without a prompt, and a tenant may forbid its people to answer one.
            Some("login.microsoftonline.com") => Vec::new(),
            _ => Vec::from_iter(offline.then_some(("prompt", "consent"))),
        }
    }
}
