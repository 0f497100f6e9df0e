//! The token endpoint, introspection and revocation.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{AccessTokens, Client, Error, Kind};
use wicket_link::GateKey;

use super::oauth_input::{TokenRequest, oauth_body, required, third_party_client};
use super::views::expires_in;
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, ClientInfo, Site};

pub(super) const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub(super) const EXCHANGE_GRANT: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT_TYPE: &str = "urn:ietf:params:oauth:token-type:jwt";

pub(super) async fn token(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    session: Result<Authenticated>,
    Extension(site): Extension<Site>,
    headers: HeaderMap,
    request: Result<Body<TokenRequest>>,
) -> Result<Json<Value>> {
    let named = request.as_ref().ok().and_then(|Body(request)| request.client_id.as_deref());
    let third_party = third_party_client(&portal, named, &headers).await?;
    site.require_own_unless(third_party.is_some())?;
    let request = oauth_body(request)?;
    if let Some(client_id) = third_party {
        return super::oauth_clients::token(&portal, &client_id, &request, &client).await;
    }
    let gate = request.gate.as_deref().map(str::parse::<GateKey>).transpose();
    let gate = gate.map_err(|reason| Problem::oauth("invalid_target", reason))?;
    let implied = if request.refresh_token.is_some() { "refresh_token" } else { "session" };
    let tokens = match request.grant_type.as_deref().unwrap_or(implied) {
        DEVICE_GRANT => {
            let device_code = required("device_code", &request.device_code)?;
            return super::enrollment::poll_token(&portal, device_code, &headers, &client).await;
        }
        EXCHANGE_GRANT => return exchange(&portal, &request, gate, client).await,
        "refresh_token" => {
            portal.authority.refresh(required("refresh_token", &request.refresh_token)?, gate, &client).await
        }
        "session" => {
            let Authenticated(caller) = session.map_err(|refusal| match refusal.status {
                StatusCode::UNAUTHORIZED => Problem { oauth_error: Some("invalid_grant"), ..refusal },
                _ => refusal.into_oauth("invalid_grant"),
            })?;
            portal.authority.issue_access_tokens(&caller, gate, request.community.as_deref()).await
        }
        "authorization_code" => {
            return Err(Problem::oauth("invalid_client", "send the client_id that the code is for"));
        }
        _ => return Err(Problem::oauth("unsupported_grant_type", "the metadata document lists the grant types")),
    };
    Ok(Json(access_tokens(&tokens.map_err(|error| oauth_problem(error, "invalid_grant"))?)))
}

/// RFC 8693: exchanges an access token for a gateway token.
async fn exchange(
    portal: &Portal,
    request: &TokenRequest,
    gate: Option<GateKey>,
    client: Client,
) -> Result<Json<Value>> {
    let subject = required("subject_token", &request.subject_token)?;
    let unsupported = |detail: &str| Err(Problem::oauth("invalid_request", detail));
    if !matches!(request.subject_token_type.as_deref(), Some(ACCESS_TOKEN_TYPE | JWT_TYPE)) {
        return unsupported(&format!("subject_token_type must be {ACCESS_TOKEN_TYPE}"));
    }
    if request.actor_token.is_some()
        || request.requested_token_type.as_deref().is_some_and(|wanted| wanted != ACCESS_TOKEN_TYPE)
    {
        return unsupported("only an access token can be asked for, and not on another's behalf");
    }
    let caller =
        portal.authority.identify(subject, client).await.map_err(|error| oauth_problem(error, "invalid_request"))?;
    if caller.credential.kind != Kind::Access {
        return unsupported("subject_token is not an access token");
    }
    let issued = portal.authority.issue_gateway_token(&caller, gate, request.community.as_deref()).await;
    let issued = issued.map_err(|error| oauth_problem(error, "invalid_request"))?;
    Ok(Json(json!({
        "access_token": issued.secret.expose_secret(),
        "issued_token_type": ACCESS_TOKEN_TYPE,
        "token_type": "Bearer",
        "expires_in": expires_in(&issued.credential),
    })))
}

/// The token response. It has the tokens under OAuth's field names, and in camel case like the rest of the API.
pub(super) fn access_tokens(tokens: &AccessTokens) -> Value {
    let (access, refresh) = (tokens.access.secret.expose_secret(), tokens.refresh.secret.expose_secret());
    json!({
        "access_token": access,
        "refresh_token": refresh,
        "token_type": "Bearer",
        "expires_in": expires_in(&tokens.access.credential),
        "accessToken": access,
        "refreshToken": refresh,
        "expiresAt": tokens.access.credential.expires_at,
    })
}

#[derive(Deserialize)]
pub(super) struct TokenParameter {
    token: SecretString,
    /// Of any type, so that it never keeps a token from being revoked.
    #[serde(default)]
    client_id: Value,
}

/// RFC 7662.
pub(super) async fn introspect(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    body: Result<Body<TokenParameter>>,
) -> Result<Json<Value>> {
    let found = portal.authority.introspect(&caller, oauth_body(body)?.token.expose_secret()).await;
    let Some((credential, member)) = found.map_err(|error| oauth_problem(error, "invalid_request"))? else {
        return Ok(Json(json!({"active": false})));
    };
    let gates: Vec<&GateKey> = credential.gate.iter().chain(&credential.terms.gates).collect();
    let audience = if !gates.is_empty() {
        json!(gates)
    } else if credential.kind == Kind::Token {
        // A token that lists no Gates is not limited to an audience.
        Value::Null
    } else {
        json!([portal.url("")])
    };
    let mut reply = json!({
        "active": true,
        "iss": portal.url(""),
        "sub": member.id,
        "username": member.name,
        "jti": credential.id,
        "token_type": "Bearer",
        "kind": credential.kind,
        "scope": credential.kind.has_scopes().then(|| credential.terms.scopes.join(" ")),
        "client_id": credential.consent.as_ref().map(|consent| &consent.client_id),
        "aud": audience,
        "community": credential.terms.community,
        "iat": credential.created_at.as_second(),
        "exp": credential.expires_at.map(jiff::Timestamp::as_second),
    });
    if let Some(members) = reply.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    Ok(Json(reply))
}

/// RFC 7009.
pub(super) async fn revoke(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    Extension(site): Extension<Site>,
    headers: HeaderMap,
    body: Result<Body<TokenParameter>>,
) -> Result<()> {
    let named = body.as_ref().ok().and_then(|Body(body)| body.client_id.as_str());
    site.require_own_unless(third_party_client(&portal, named, &headers).await?.is_some())?;
    let revoked = portal.authority.revoke_presented(oauth_body(body)?.token.expose_secret(), &client).await;
    revoked.map_err(|error| oauth_problem(error, "invalid_request"))
}

/// Each grant type has its own error code for an invalid credential. Any other refusal concerns the requested Gate.
fn oauth_problem(error: Error, code_if_unauthenticated: &'static str) -> Problem {
    let code = if matches!(error, Error::Unauthenticated(_)) { code_if_unauthenticated } else { "invalid_target" };
    Problem::from(error).into_oauth(code)
}
