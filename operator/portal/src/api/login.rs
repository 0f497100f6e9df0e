use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{Member, PasswordLogin};
use wicket_link::GateKey;

use super::oauth::access_tokens;
use super::views::CredentialView;
use crate::Portal;
use crate::cookies::{END_SESSION, SIGNED_OUT};
use crate::headers::RequestHeaders;
use crate::problem::Result;
use crate::request::{Authenticated, Body, ClientInfo, Query};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Login {
    email: String,
    password: SecretString,
    /// A code from an authenticator app, or a recovery code.
    totp: Option<SecretString>,
    /// Seconds after which the session ends, however much it is used.
    expires_in: Option<u32>,
    /// The access token's audience. If absent, that is the portal.
    gate: Option<GateKey>,
    community: Option<String>,
}

pub(super) async fn with_password(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
    Body(login): Body<Login>,
) -> Result<Response> {
    let authority = &portal.authority;
    let limit = login.expires_in.map(|seconds| Duration::from_secs(seconds.into()));
    let session = authority
        .password_login(
            PasswordLogin { email: login.email, password: login.password, totp: login.totp, limit },
            &client,
        )
        .await?;
    let cookie = [portal.set_session_cookie(&session.secret)];
    if headers.is_navigation() {
        return Ok((cookie, Redirect::to("/auth/login")).into_response());
    }
    let caller = authority.authenticate(session.secret.expose_secret(), client).await?;
    let tokens = match authority.issue_access_tokens(&caller, login.gate, login.community.as_deref()).await {
        Ok(tokens) => tokens,
        Err(refusal) => {
            authority.logout(session.secret.expose_secret(), &caller.client).await?;
            return Err(refusal.into());
        }
    };
    let mut reply = access_tokens(&tokens);
    reply["member"] = describe_member(&caller.member);
    reply["sessionExpiresAt"] = json!(session.credential.expires_at);
    Ok((cookie, Json(reply)).into_response())
}

/// In an outage this fails and leaves the cookie, since the session has not ended.
pub(super) async fn logout(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
) -> Result<Response> {
    for credential in portal.session_cookies(&headers).iter().map(String::as_str).chain(headers.bearer()) {
        portal.authority.logout(credential, &client).await?;
    }
    let cleared = [portal.clear_session_cookie()];
    if !headers.is_navigation() {
        return Ok((cleared, StatusCode::NO_CONTENT).into_response());
    }
    let has_provider_session = !portal.cookie_values(&headers, END_SESSION).is_empty();
    let next = if has_provider_session { "/auth/end-session" } else { "/auth/login?notice=signed-out" };
    let signed_out = AppendHeaders([portal.set_cookie(SIGNED_OUT, "1", Duration::from_secs(10 * 60))]);
    Ok((cleared, signed_out, Redirect::to(next)).into_response())
}

pub(super) async fn me(State(portal): State<Portal>, Authenticated(caller): Authenticated) -> Result<Json<Value>> {
    let mut me = describe_member(&caller.member);
    me["groups"] = portal.authority.current_identity(&caller.member).await?.groups.into();
    me["permissions"] = if caller.manages_members() { json!(["members.manage"]) } else { json!([]) };
    me["credential"] = json!(CredentialView::for_caller(&caller, caller.credential.clone(), &caller.member.name));
    Ok(Json(me))
}

pub(super) fn describe_member(member: &Member) -> Value {
    let mut view = json!(member.identity());
    view["communities"] = json!(member.communities);
    view
}

#[derive(Deserialize)]
pub(super) struct AudienceQuery {
    origin: String,
}

/// Lets a credential helper find out whether a host may be given the token.
pub(super) async fn audience(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Query(query): Query<AudienceQuery>,
) -> Result<Json<Value>> {
    Ok(Json(json!({"intended": portal.authority.is_meant_for_origin(&caller, &query.origin).await?})))
}
