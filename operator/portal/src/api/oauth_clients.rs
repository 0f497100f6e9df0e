//! Third-party OAuth clients: registration, their grants at the token endpoint, and a Member's list of them.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::{Value, json};
use wicket_authority::{Client, ClientMetadata, CodeGrant, Consent, OAuthTokens, RefreshGrant};

use super::oauth_input::{TokenRequest, required};
use super::views::{CredentialPath, CredentialView, expires_in};
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, ClientInfo, Path};

/// RFC 7591. Every client is made a public one, whatever it asks for: a secret that anyone can get proves nothing.
pub(super) async fn register(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    body: Result<Body<ClientMetadata>>,
) -> Result<(StatusCode, Json<Value>)> {
    let Body(metadata) = body.map_err(|problem| problem.into_oauth("invalid_client_metadata"))?;
    let (id, metadata) = portal.authority.register_client(metadata, &client).await.map_err(|error| {
        let problem = Problem::from(error);
        if problem.status == StatusCode::NOT_FOUND { problem } else { problem.into_oauth("invalid_client_metadata") }
    })?;
    let mut reply = json!(metadata);
    reply["client_id"] = id.into();
    reply["client_id_issued_at"] = portal.authority.clock().now().as_second().into();
    reply["response_types"] = json!(["code"]);
    reply["token_endpoint_auth_method"] = "none".into();
    Ok((StatusCode::CREATED, Json(reply)))
}

/// The token endpoint, for any client but Wicket's own.
pub(super) async fn token(
    portal: &Portal,
    client_id: &str,
    request: &TokenRequest,
    from: &Client,
) -> Result<Json<Value>> {
    let authority = &portal.authority;
    let as_oauth = |error| Problem::from(error).into_oauth("invalid_grant");
    if !authority.is_third_party_client(client_id).await.map_err(as_oauth)? {
        return Err(Problem::oauth("invalid_client", "that client is not registered, or not allowed here"));
    }
    let resource = request.field("resource");
    let tokens = match request.grant_type.as_deref() {
        Some("authorization_code") => {
            let (code, code_verifier) = (request.required_field("code")?, request.required_field("code_verifier")?);
            let redirect_uri = request.field("redirect_uri");
            authority
                .redeem_oauth_code(CodeGrant { client_id, code, code_verifier, redirect_uri, resource }, from)
                .await
        }
        Some("refresh_token") => {
            let (refresh_token, scope) = (required("refresh_token", &request.refresh_token)?, request.field("scope"));
            authority.refresh_oauth_token(RefreshGrant { client_id, refresh_token, scope, resource }, from).await
        }
        Some(_) => {
            return Err(Problem::oauth(
                "unsupported_grant_type",
                "this client has authorization_code and refresh_token",
            ));
        }
        None => return Err(Problem::oauth("invalid_request", "grant_type is missing")),
    };
    let OAuthTokens { access, refresh } = tokens.map_err(as_oauth)?;
    let mut reply = json!({
        "access_token": access.secret.expose_secret(),
        "token_type": "Bearer",
        "expires_in": expires_in(&access.credential),
        "scope": access.credential.terms.scopes.join(" "),
    });
    if let Some(refresh) = refresh {
        reply["refresh_token"] = refresh.secret.expose_secret().into();
    }
    Ok(Json(reply))
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ClientView {
    #[serde(flatten)]
    credential: CredentialView,
    client_id: String,
    redirect_uri: String,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Vec<ClientView>>> {
    let mut views = Vec::new();
    for client in portal.authority.oauth_clients(&caller, &name).await? {
        let Consent { client_id, redirect_uri, .. } = client.consent.clone().unwrap_or_default();
        views.push(ClientView { credential: CredentialView::new(client, &name), client_id, redirect_uri });
    }
    Ok(Json(views))
}

pub(super) async fn revoke(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<CredentialPath>,
) -> Result<StatusCode> {
    portal.authority.revoke_oauth_clients(&caller, &path.name, path.id.as_deref()).await?;
    Ok(StatusCode::NO_CONTENT)
}
