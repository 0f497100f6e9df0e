use serde::Deserialize;

use super::GOOGLE;
use crate::idp::http::Http;
use crate::idp::redirects::OFFLINE_ACCESS;
use crate::idp::{Consent, Endpoints, IdpError, IdpResult, parse_url};

#[derive(Deserialize)]
pub(super) struct Discovery {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    pub jwks_uri: String,
    pub userinfo_endpoint: Option<String>,
    end_session_endpoint: Option<String>,
    prompt_values_supported: Option<Vec<String>>,
    scopes_supported: Option<Vec<String>>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

/// All that an issuer of workloads' tokens publishes: nobody signs in there.
#[derive(Deserialize)]
struct KeyDiscovery {
    issuer: String,
    jwks_uri: String,
}

pub(in crate::idp) async fn discover_jwks_uri(http: &Http, issuer: &str) -> IdpResult<String> {
    let found: KeyDiscovery = http.get_json(&document_url(issuer), None).await?;
    check_document(issuer, &found.issuer, [&found.jwks_uri])?;
    Ok(found.jwks_uri)
}

fn document_url(issuer: &str) -> String {
    format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'))
}

/// `named` is the issuer that the document says it is of.
fn check_document<'a>(issuer: &str, named: &str, endpoints: impl IntoIterator<Item = &'a String>) -> IdpResult<()> {
    if named.contains("{tenantid}") {
        let advice = "is shared by all tenants: use your tenant's, https://login.microsoftonline.com/TENANT/v2.0";
        return Err(IdpError::Misconfigured(format!("the issuer {named:?} {advice}")));
    }
    if named != issuer {
        return Err(IdpError::Misconfigured(format!("the url is {issuer:?}, but the provider's issuer is {named:?}")));
    }
    let is_https = parse_url("issuer", issuer)?.scheme() == "https";
    for endpoint in endpoints {
        if is_https && parse_url("endpoint", endpoint)?.scheme() != "https" {
            return Err(IdpError::Misconfigured(format!("the provider's endpoint {endpoint:?} is not https")));
        }
    }
    Ok(())
}

impl Discovery {
    pub async fn fetch(http: &Http, issuer: &str) -> IdpResult<Self> {
        let found: Self = http.get_json(&document_url(issuer), None).await?;
        let endpoints = [&found.token_endpoint, &found.jwks_uri].into_iter().chain(&found.userinfo_endpoint);
        check_document(issuer, &found.issuer, endpoints)?;
        Ok(found)
    }

    pub fn endpoints(&self) -> IdpResult<Endpoints> {
        let lists = |list: &Option<Vec<String>>, wanted: &str| list.iter().flatten().any(|entry| entry == wanted);
        // Some issuers fail on a scope that they do not know.
        let offered = ["groups", OFFLINE_ACCESS].into_iter().filter(|scope| lists(&self.scopes_supported, scope));
        let authorize = parse_url("authorization endpoint", &self.authorization_endpoint)?;
        let is_google = self.issuer == GOOGLE;
        let is_entra = authorize.host_str() == Some("login.microsoftonline.com");
        let is_keycloak = authorize.path().ends_with("/protocol/openid-connect/auth");
        let consent = if is_google {
            Consent::Always
        } else if is_entra || is_keycloak {
            // Both give a refresh token without a prompt, and a tenant may forbid its people to answer one.
            Consent::Never
        } else {
            Consent::WithOfflineAccess
        };
        let lists_accounts = is_google || is_entra || lists(&self.prompt_values_supported, "select_account");
        let methods = &self.token_endpoint_auth_methods_supported;
        Ok(Endpoints {
            authorize,
            token: parse_url("token endpoint", &self.token_endpoint)?,
            scopes: ["openid", "profile", "email"].into_iter().chain(offered).map(str::to_owned).collect(),
            parameters: Vec::from_iter(is_google.then_some(("access_type", "offline"))),
            consent,
            account_prompt: Some(if lists_accounts { "select_account" } else { "login" }),
            end_session: self.end_session_endpoint.as_deref().and_then(|url| parse_url("endpoint", url).ok()),
            secret_in_body: lists(methods, "client_secret_post") && !lists(methods, "client_secret_basic"),
            callback_issuer: Some(self.issuer.clone()),
            requires_callback_issuer: self.authorization_response_iss_parameter_supported == Some(true),
        })
    }
}
