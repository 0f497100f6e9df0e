//! Communities and their members, for managers, and for the owners of a community that lets them manage it.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{Caller, Community, CommunityChange, Member, MemberEdit, NewCommunity};
use wicket_link::Role;

use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Body, Path};

pub(super) async fn list(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
) -> Result<Json<Vec<Value>>> {
    let mut views = Vec::new();
    for community in portal.authority.managed_communities(&caller).await? {
        views.push(view(&portal, &community).await?);
    }
    Ok(Json(views))
}

pub(super) async fn show(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    describe(&portal, &caller, &name).await
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct New {
    name: Option<String>,
    #[serde(default)]
    display_name: String,
    #[serde(default)]
    owners_manage: bool,
}

pub(super) async fn create(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(New { name, display_name, owners_manage }): Body<New>,
) -> Result<(StatusCode, Json<Value>)> {
    let new = NewCommunity { name, display_name };
    portal.authority.add_community(&*portal.resources, &caller, &new).await?;
    let name = new.checked_name()?;
    if owners_manage {
        let change = CommunityChange { owners_manage: Some(true), ..CommunityChange::default() };
        portal.authority.change_community(&*portal.resources, &caller, &name, change).await?;
    }
    Ok((StatusCode::CREATED, describe(&portal, &caller, &name).await?))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Change {
    display_name: Option<String>,
    owners_manage: Option<bool>,
}

pub(super) async fn change(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
    Body(Change { display_name, owners_manage }): Body<Change>,
) -> Result<Json<Value>> {
    portal
        .authority
        .change_community(&*portal.resources, &caller, &name, CommunityChange { display_name, owners_manage })
        .await?;
    describe(&portal, &caller, &name).await
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    portal.authority.remove_community(&*portal.resources, &caller, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn members(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    let view = |member: &Member| json!({"name": member.name, "displayName": member.display_name, "email": member.email, "role": member.role_in(&name)});
    Ok(Json(portal.authority.members_of_community(&caller, &name).await?.iter().map(view).collect()))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Membership {
    role: Role,
}

pub(super) async fn set_member(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<(String, String)>,
    Body(Membership { role }): Body<Membership>,
) -> Result<StatusCode> {
    set_role(&portal, &caller, path, Some(role)).await
}

pub(super) async fn remove_member(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(path): Path<(String, String)>,
) -> Result<StatusCode> {
    set_role(&portal, &caller, path, None).await
}

async fn set_role(
    portal: &Portal,
    caller: &Caller,
    (community, member): (String, String),
    role: Option<Role>,
) -> Result<StatusCode> {
    portal.authority.managed_community(caller, &community).await?;
    portal
        .authority
        .edit_member(&*portal.resources, caller, &member, MemberEdit::Membership { community, role })
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn describe(portal: &Portal, caller: &Caller, name: &str) -> Result<Json<Value>> {
    Ok(Json(view(portal, &portal.authority.managed_community(caller, name).await?).await?))
}

async fn view(portal: &Portal, community: &Community) -> Result<Value> {
    let mut view = json!(community);
    view["ownersManage"] = portal.authority.do_owners_manage(&community.name).await?.into();
    Ok(view)
}
