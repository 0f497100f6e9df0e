//! Invites, for those who manage their community.

use std::num::NonZeroU32;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{Caller, Error, Invite, NewInvite};
use wicket_link::Role;

use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Body, Path, Query, parse_duration};

#[derive(Deserialize)]
pub(super) struct Filter {
    community: Option<String>,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Query(Filter { community }): Query<Filter>,
) -> Result<Json<Value>> {
    let mut invites = portal.authority.invites(&caller).await?;
    invites.retain(|invite| community.as_ref().is_none_or(|wanted| *wanted == invite.community));
    Ok(Json(invites.iter().map(view).collect()))
}

pub(super) async fn show(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    with_link(&portal, &caller, &name).await
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct New {
    community: String,
    role: Option<Role>,
    max_uses: Option<NonZeroU32>,
    ttl: Option<String>,
}

pub(super) async fn create(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(New { community, role, max_uses, ttl }): Body<New>,
) -> Result<(StatusCode, Json<Value>)> {
    let ttl = ttl.map(|ttl| parse_duration("ttl", &ttl)).transpose()?;
    let new = NewInvite { community, role: role.unwrap_or_default(), max_uses: max_uses.map(Into::into), ttl };
    let name = portal.authority.add_invite(&*portal.resources, &caller, new).await?;
    Ok((StatusCode::CREATED, with_link(&portal, &caller, &name).await?))
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    portal.authority.remove_invite(&*portal.resources, &caller, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn with_link(portal: &Portal, caller: &Caller, name: &str) -> Result<Json<Value>> {
    let link = portal.authority.invite_link(&*portal.resources, caller, name).await?;
    let invite = portal.authority.invites(caller).await?.into_iter().find(|invite| invite.name == name);
    let (invite, link) = invite.zip(link).ok_or_else(|| Error::NotFound("this invite has no link yet".to_owned()))?;
    let mut view = view(&invite);
    view["link"] = link.expose_secret().into();
    Ok(Json(view))
}

fn view(invite: &Invite) -> Value {
    json!({
        "name": invite.name,
        "community": invite.community,
        "role": invite.role,
        "phase": format!("{:?}", invite.phase),
        "uses": invite.uses,
        "maxUses": invite.max_uses,
        "expiresAt": invite.expires_at,
    })
}
