//! Setup without a browser.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{NewCommunity, NewOwner};

use super::login::describe_member;
use super::views::CredentialView;
use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};
use crate::request::{Body, ClientInfo};

pub(super) async fn status(State(portal): State<Portal>) -> Result<Json<Value>> {
    Ok(Json(json!({"needsSetup": portal.authority.needs_setup().await?})))
}

/// Lets a client find a wrong token before it asks its user for anything else.
pub(super) async fn check(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
) -> Result<StatusCode> {
    portal.authority.check_setup_token(setup_token(&headers)?, &client).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn setup_token(headers: &HeaderMap) -> Result<&str> {
    let missing = || Problem::new(StatusCode::UNAUTHORIZED, "send the setup token as `Authorization: Bearer`");
    headers.bearer().ok_or_else(missing)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Setup {
    name: String,
    email: String,
    password: SecretString,
    /// The first community's display name, from which its slug is made.
    community: Option<String>,
}

pub(super) async fn setup(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
    body: Result<Body<Setup>>,
) -> Result<(StatusCode, Json<Value>)> {
    let token = setup_token(&headers)?;
    let Body(Setup { name, email, password, community }) = body?;
    let community = community.map(|display_name| NewCommunity { name: None, display_name });
    let owner = NewOwner { name, email, password };
    let (member, token) = portal.authority.set_up(&*portal.resources, token, owner, community, &client).await?;
    let reply = json!({"member": describe_member(&member), "token": CredentialView::issued(token, &member.name)});
    Ok((StatusCode::CREATED, Json(reply)))
}
