//! Asking for a group for a while, and deciding on that.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{AccessPolicy, RequestedGroup, VisibleRequest, duration_text};

use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Body, Path, parse_duration};

pub(super) async fn policies(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
) -> Result<Json<Value>> {
    let view = |policy: &AccessPolicy| json!({"name": policy.name, "group": policy.group, "maxDuration": duration_text(policy.max_duration)});
    Ok(Json(portal.authority.requestable_policies(&caller, None).await?.iter().map(view).collect()))
}

pub(super) async fn list(State(portal): State<Portal>, Authenticated(caller): Authenticated) -> Result<Json<Value>> {
    Ok(Json(portal.authority.visible_access_requests(&caller).await?.iter().map(view).collect()))
}

pub(super) async fn show(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    Ok(Json(view(&portal.authority.visible_access_request(&caller, &name).await?)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NewRequest {
    policy: String,
    duration: String,
    reason: String,
}

pub(super) async fn create(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(NewRequest { policy, duration, reason }): Body<NewRequest>,
) -> Result<(StatusCode, Json<Value>)> {
    let asked = RequestedGroup {
        member: caller.member.name.clone(),
        policy,
        duration: parse_duration("duration", &duration)?,
        reason,
    };
    let made = portal.authority.request_access(&*portal.resources, &caller, asked).await?;
    Ok((StatusCode::CREATED, Json(view(&portal.authority.visible_access_request(&caller, &made.name).await?))))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Decision {
    uid: Option<String>,
}

pub(super) async fn decide<const APPROVES: bool>(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
    Body(Decision { uid }): Body<Decision>,
) -> Result<Json<Value>> {
    let decided =
        portal.authority.decide_access_request(&*portal.resources, &caller, (&name, uid.as_deref()), APPROVES).await?;
    Ok(Json(view(&decided)))
}

pub(super) async fn end(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    Ok(Json(view(&portal.authority.end_access_request(&caller, &name).await?)))
}

fn view(VisibleRequest { request, group, may_decide, .. }: &VisibleRequest) -> Value {
    json!({
        "name": request.name,
        "uid": request.uid,
        "member": request.member,
        "policy": request.policy,
        "group": group,
        "duration": duration_text(request.duration),
        "reason": request.reason,
        "phase": request.phase,
        "cause": request.finished.map(|(cause, _)| cause.to_string()),
        "createdAt": request.created_at,
        "decidedBy": request.decided_by,
        "expiresAt": request.expires_at,
        "mayDecide": may_decide,
    })
}
