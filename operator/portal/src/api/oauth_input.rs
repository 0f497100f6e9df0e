//! The checks on input that every OAuth endpoint shares.

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use wicket_authority::ClientAuthStyle;

use crate::problem::{Problem, Result};
use crate::request::Body;

/// The only OAuth client. It is a public client, so its id is optional and proves nothing.
const CLIENT_ID: &str = "wicket-cli";

/// Unwraps a body, and reports a malformed one as an OAuth error.
pub(super) fn oauth_body<T>(body: Result<Body<T>>) -> Result<T> {
    body.map(|body| body.0).map_err(|problem| problem.into_oauth("invalid_request"))
}

pub(super) fn check_client(client_id: Option<&str>) -> Result<()> {
    match client_id {
        None | Some(CLIENT_ID) => Ok(()),
        Some(_) => Err(Problem::oauth("invalid_client", format!("the only client is {CLIENT_ID}"))),
    }
}

pub(super) fn client_auth_style(headers: &HeaderMap) -> ClientAuthStyle {
    let scheme = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split(' ').next());
    let is_basic = scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case("Basic"));
    if is_basic { ClientAuthStyle::Basic } else { ClientAuthStyle::InBody }
}
