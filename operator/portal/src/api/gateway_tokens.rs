use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use wicket_authority::Kind;
use wicket_link::GateKey;
use wicket_link::protocol::GatewayToken;

use super::views::{CredentialPath, CredentialView};
use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, ClientInfo, Path};

#[derive(Deserialize)]
pub(super) struct CreateRequest {
    gate: Option<GateKey>,
    community: Option<String>,
}

pub(super) async fn create(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
    Body(request): Body<CreateRequest>,
) -> Result<Json<GatewayToken>> {
    let missing = || Problem::new(StatusCode::UNAUTHORIZED, "send an access token as `Authorization: Bearer`");
    let caller = portal.authority.identify(headers.bearer().ok_or_else(missing)?, client).await?;
    if caller.credential.kind != Kind::Access {
        return Err(missing());
    }
    let issued = portal.authority.issue_gateway_token(&caller, request.gate, request.community.as_deref()).await?;
    Ok(Json(issued.as_gateway_token()))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RefreshRequest {
    #[serde(alias = "token")]
    gateway_token: Option<SecretString>,
}

pub(super) async fn refresh(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
    Body(request): Body<RefreshRequest>,
) -> Result<Json<GatewayToken>> {
    let missing = || {
        Problem::new(
            StatusCode::UNAUTHORIZED,
            "send the gateway token as `gatewayToken`, or as `Authorization: Bearer`",
        )
    };
    let old = request.gateway_token.as_ref().map(ExposeSecret::expose_secret).or_else(|| headers.bearer());
    let caller = portal.authority.identify(old.ok_or_else(missing)?, client).await?;
    if caller.credential.kind != Kind::Gateway {
        return Err(missing());
    }
    Ok(Json(portal.authority.issue_gateway_token(&caller, None, None).await?.as_gateway_token()))
}

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Vec<CredentialView>>> {
    Ok(Json(CredentialView::list(&caller, portal.authority.gateway_tokens(&caller, &name).await?, &name)))
}

pub(super) async fn revoke(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<CredentialPath>,
) -> Result<StatusCode> {
    portal.authority.revoke_gateway_tokens(&caller, &path.name, path.id.as_deref()).await?;
    Ok(StatusCode::NO_CONTENT)
}
