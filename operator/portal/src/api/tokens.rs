use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::Deserialize;
use wicket_authority::{ADMIN_SCOPE, Caller, Credential, Terms, TokenRequest};
use wicket_link::GateKey;

use super::views::{CredentialPath, CredentialView, StringList};
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, Path};

type Created = (StatusCode, Json<CredentialView>);

/// Unknown fields are refused, since ignoring a misspelt restriction would widen the token.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct NewToken {
    label: Option<String>,
    #[serde(alias = "scope")]
    scopes: Option<StringList<String>>,
    gates: Option<StringList<GateKey>>,
    community: Option<String>,
    webhook_path: Option<String>,
    expires_at: Option<Timestamp>,
    /// Seconds.
    expires_in: Option<u32>,
}

impl NewToken {
    fn into_request(self, portal: &Portal) -> TokenRequest {
        let relative =
            self.expires_in.map(|seconds| portal.authority.clock().now() + Duration::from_secs(seconds.into()));
        TokenRequest {
            label: self.label,
            expires_at: self.expires_at.into_iter().chain(relative).min(),
            terms: Terms {
                scopes: self.scopes.unwrap_or_default().0,
                gates: self.gates.unwrap_or_default().0,
                community: self.community,
                webhook_path: self.webhook_path,
            },
        }
    }
}

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Vec<CredentialView>>> {
    Ok(Json(CredentialView::list(&caller, portal.authority.tokens(&caller, &name).await?, &name)))
}

pub(super) async fn show(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path((name, id)): Path<(String, String)>,
) -> Result<Json<CredentialView>> {
    let token = portal.authority.tokens(&caller, &name).await?.into_iter().find(|token| token.id == id);
    Ok(Json(CredentialView::for_caller(&caller, token.ok_or_else(no_such_token)?, &name)))
}

pub(super) async fn create(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
    Body(new): Body<NewToken>,
) -> Result<Created> {
    let issued = portal.authority.create_token(&caller, &name, new.into_request(&portal)).await?;
    Ok((StatusCode::CREATED, Json(CredentialView::issued(issued, &name))))
}

pub(super) async fn rotate(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
    Body(new): Body<NewToken>,
) -> Result<Json<CredentialView>> {
    let issued = portal.authority.rotate_tokens(&caller, &name, new.into_request(&portal)).await?;
    Ok(Json(CredentialView::issued(issued, &name)))
}

pub(super) async fn revoke(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<CredentialPath>,
) -> Result<StatusCode> {
    portal.authority.revoke_tokens(&caller, &path.name, path.id.as_deref()).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn list_admin(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
) -> Result<Json<Vec<CredentialView>>> {
    let tokens = portal.authority.admin_tokens(&caller).await?;
    Ok(Json(tokens.into_iter().map(|(token, member)| CredentialView::for_caller(&caller, token, &member)).collect()))
}

pub(super) async fn create_admin(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(new): Body<NewToken>,
) -> Result<Created> {
    caller.require_manager()?;
    let mut request = new.into_request(&portal);
    let admin = Terms { scopes: vec![ADMIN_SCOPE.to_owned()], ..Terms::default() };
    if request.terms != admin && request.terms != Terms::default() {
        let detail = "an admin token has the scope admin and opens no Gate: make others at /members/{name}/tokens";
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail));
    }
    request.terms = admin;
    let issued = portal.authority.create_token(&caller, &caller.member.name, request).await?;
    Ok((StatusCode::CREATED, Json(CredentialView::issued(issued, &caller.member.name))))
}

pub(super) async fn show_admin(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(id): Path<String>,
) -> Result<Json<CredentialView>> {
    let (token, member) = admin_token(&portal, &caller, &id).await?;
    Ok(Json(CredentialView::for_caller(&caller, token, &member)))
}

pub(super) async fn revoke_admin(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(id): Path<String>,
) -> Result<StatusCode> {
    let (_, member) = admin_token(&portal, &caller, &id).await?;
    portal.authority.revoke_tokens(&caller, &member, Some(&id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn admin_token(portal: &Portal, caller: &Caller, id: &str) -> Result<(Credential, String)> {
    portal.authority.admin_tokens(caller).await?.into_iter().find(|(token, _)| token.id == id).ok_or_else(no_such_token)
}

fn no_such_token() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such token")
}
