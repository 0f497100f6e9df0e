//! The checks on input that every OAuth endpoint shares.

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use base64::prelude::{BASE64_STANDARD, Engine};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use wicket_authority::ClientAuthStyle;

use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::Body;

/// Wicket's own OAuth client. It is a public client, so its id is optional and proves nothing.
const CLIENT_ID: &str = "wicket-cli";

#[derive(Deserialize)]
pub(super) struct TokenRequest {
    #[serde(alias = "grantType")]
    pub grant_type: Option<String>,
    pub client_id: Option<String>,
    pub device_code: Option<SecretString>,
    #[serde(alias = "refreshToken")]
    pub refresh_token: Option<SecretString>,
    pub subject_token: Option<SecretString>,
    pub subject_token_type: Option<String>,
    pub requested_token_type: Option<String>,
    pub actor_token: Option<SecretString>,
    #[serde(alias = "audience")]
    pub gate: Option<String>,
    pub community: Option<String>,
    /// What only third-party clients send. It is read for them alone, so that no other request is refused for it.
    #[serde(flatten)]
    others: serde_json::Map<String, serde_json::Value>,
}

impl TokenRequest {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.others.get(name)?.as_str()
    }

    pub fn required_field(&self, name: &str) -> Result<&str> {
        self.field(name).ok_or_else(|| missing(name))
    }
}

/// Unwraps a body, and reports a malformed one as an OAuth error.
pub(super) fn oauth_body<T>(body: Result<Body<T>>) -> Result<T> {
    body.map(|body| body.0).map_err(|problem| problem.into_oauth("invalid_request"))
}

pub(super) fn check_client(client_id: Option<&str>) -> Result<()> {
    match client_id {
        None | Some(CLIENT_ID) => Ok(()),
        Some(_) => Err(Problem::oauth("invalid_client", format!("the only client of this endpoint is {CLIENT_ID}"))),
    }
}

pub(super) fn required<'a>(name: &str, value: &'a Option<SecretString>) -> Result<&'a str> {
    value.as_ref().map(ExposeSecret::expose_secret).ok_or_else(|| missing(name))
}

fn missing(name: &str) -> Problem {
    Problem::oauth("invalid_request", format!("{name} is missing"))
}

/// The client's id, unless it is Wicket's own. Some libraries send it as the user name of HTTP Basic, with no password.
pub(super) async fn third_party_client(
    portal: &Portal,
    in_body: Option<&str>,
    headers: &HeaderMap,
) -> Result<Option<String>> {
    let in_header = || {
        let encoded = headers.get(AUTHORIZATION)?.to_str().ok()?.strip_prefix("Basic ")?;
        let pair = BASE64_STANDARD.decode(encoded).ok()?;
        url::form_urlencoded::parse(pair.strip_suffix(b":")?).next().map(|(user, _)| user.into_owned())
    };
    let Some(user) = in_header().filter(|_| in_body.is_none()) else {
        return Ok(in_body.filter(|id| *id != CLIENT_ID).map(str::to_owned));
    };
    // Any other user name is ignored, as it is for Wicket's own client.
    let is_known = portal.authority.is_third_party_client(&user).await;
    Ok(is_known.map_err(|error| Problem::from(error).into_oauth("invalid_client"))?.then_some(user))
}

pub(super) fn client_auth_style(headers: &HeaderMap) -> ClientAuthStyle {
    let scheme = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split(' ').next());
    let is_basic = scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case("Basic"));
    if is_basic { ClientAuthStyle::Basic } else { ClientAuthStyle::InBody }
}
