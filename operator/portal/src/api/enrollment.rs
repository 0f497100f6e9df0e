//! Device enrollment (RFC 8628).

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wicket_authority::{Approval, Client, Enrollment, Phase, Poll};
use wicket_link::{GateKey, Role};

use super::oauth_input::{check_client, client_auth_style, oauth_body};
use super::views::{StringList, expires_in};
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, ClientInfo};

const MAX_LABEL: usize = 128;

#[derive(Deserialize)]
pub(super) struct Start {
    client_id: Option<String>,
    label: Option<String>,
    /// Stands in for a missing `label`. 0.1.0 ignored it, so no value of it is refused.
    #[serde(rename = "labelHint", alias = "label_hint")]
    label_hint: Option<Value>,
    scope: Option<StringList<String>>,
}

pub(super) async fn start(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    start: Result<Body<Start>>,
) -> Result<Json<Value>> {
    let start = oauth_body(start)?;
    check_client(start.client_id.as_deref())?;
    let terms = wicket_authority::Terms { scopes: start.scope.unwrap_or_default().0, ..Default::default() };
    terms.check_form().map_err(|error| Problem::from(error).into_oauth("invalid_scope"))?;
    let hint = start.label_hint.as_ref().and_then(Value::as_str).unwrap_or_default();
    let hint: String = hint.chars().filter(|letter| !letter.is_control()).take(MAX_LABEL).collect();
    let label = start.label.iter().chain([&hint]).map(|label| label.trim().to_owned()).find(|label| !label.is_empty());
    let started = portal.authority.start_enrollment(&*portal.resources, label, terms.scopes, &client).await;
    let started = started.map_err(|error| Problem::from(error).into_oauth("invalid_request"))?;
    Ok(Json(json!({
        "device_code": started.device_code.expose_secret(),
        "user_code": started.user_code.to_string(),
        "verification_uri": portal.url("/enroll"),
        "verification_uri_complete": portal.url(&format!("/enroll?user_code={}", started.user_code)),
        "expires_in": started.expires_in.as_secs(),
        "interval": started.interval.as_secs(),
    })))
}

#[derive(Deserialize)]
pub(super) struct PollRequest {
    device_code: SecretString,
}

pub(super) async fn poll(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    headers: HeaderMap,
    request: Result<Body<PollRequest>>,
) -> Result<Json<Value>> {
    poll_token(&portal, oauth_body(request)?.device_code.expose_secret(), &headers, &client).await
}

pub(super) async fn withdraw(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    Body(request): Body<PollRequest>,
) -> Result<StatusCode> {
    portal.authority.withdraw_enrollment(&*portal.resources, request.device_code.expose_secret(), &client).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Answers a device's poll with its token, or with the OAuth error for its state.
pub(super) async fn poll_token(
    portal: &Portal,
    device_code: &str,
    headers: &HeaderMap,
    client: &Client,
) -> Result<Json<Value>> {
    let answer = portal.authority.poll_enrollment_in_style(device_code, client_auth_style(headers), client).await;
    let (error, description) = match answer.map_err(|error| Problem::from(error).into_oauth("access_denied"))? {
        Poll::Pending => ("authorization_pending", "nobody has decided on the request yet"),
        Poll::SlowDown => ("slow_down", "poll less often"),
        Poll::Denied => ("access_denied", "the request was denied"),
        Poll::Expired => ("expired_token", "the code has expired, or its token has been collected"),
        Poll::Issued(token) => {
            let scope = token.credential.terms.scopes.join(" ");
            let mut reply =
                json!({"access_token": token.secret.expose_secret(), "token_type": "Bearer", "scope": scope});
            if let Some(seconds) = expires_in(&token.credential) {
                reply["expires_in"] = seconds.into();
            }
            return Ok(Json(reply));
        }
    };
    Err(Problem::oauth(error, description))
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct EnrollmentView {
    /// Named as in RFC 8628, and as `approve` and `reject` take it.
    #[serde(rename = "user_code")]
    user_code: Option<String>,
    uid: Option<String>,
    label: Option<String>,
    phase: Phase,
    scopes: Vec<String>,
    gates: Vec<GateKey>,
    #[serde(rename = "sourceIP")]
    source_ip: Option<String>,
    user_agent: Option<String>,
    decided_by: Option<String>,
    created_at: Timestamp,
    expires_at: Option<Timestamp>,
}

impl From<Enrollment> for EnrollmentView {
    fn from(enrollment: Enrollment) -> Self {
        Self {
            user_code: enrollment.user_code.map(|code| code.to_string()),
            uid: enrollment.uid().map(str::to_owned),
            label: enrollment.label,
            phase: enrollment.phase,
            scopes: enrollment.terms.scopes,
            gates: enrollment.terms.gates,
            source_ip: enrollment.address,
            user_agent: enrollment.user_agent,
            decided_by: enrollment.decided_by,
            created_at: enrollment.created_at,
            expires_at: enrollment.expires_at,
        }
    }
}

pub(super) async fn pending(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
) -> Result<Json<Vec<EnrollmentView>>> {
    Ok(Json(portal.authority.pending_enrollments(&caller).await?.into_iter().map(Into::into).collect()))
}

/// Unknown fields are refused, since ignoring a misspelt restriction would widen the token.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Approve {
    #[serde(rename = "user_code", alias = "userCode")]
    user_code: String,
    uid: Option<String>,
    member: String,
    create_member: Option<CreateMember>,
    #[serde(alias = "scope")]
    scopes: Option<StringList<String>>,
    gates: Option<StringList<GateKey>>,
    community: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = r#"expected true, or {"role": "member"}"#)]
enum CreateMember {
    Flag(bool),
    Role(Role),
    /// The flag as text, which is how a form sends it.
    Word(String),
    Spec {
        #[serde(default)]
        role: Role,
    },
}

pub(super) async fn approve(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(approve): Body<Approve>,
) -> Result<Json<EnrollmentView>> {
    let create_member = match approve.create_member {
        None => None,
        Some(CreateMember::Flag(create)) => create.then(Role::default),
        Some(CreateMember::Word(word)) => (word == "true").then(Role::default),
        Some(CreateMember::Role(role) | CreateMember::Spec { role }) => Some(role),
    };
    let approval = Approval {
        member: approve.member,
        create_member,
        scopes: approve.scopes.map(|scopes| scopes.0),
        gates: approve.gates.unwrap_or_default().0,
        community: approve.community,
    };
    let (code, uid) = (&approve.user_code, approve.uid.as_deref());
    Ok(Json(portal.authority.approve_enrollment_by_uid(&*portal.resources, &caller, code, uid, approval).await?.into()))
}

#[derive(Deserialize)]
pub(super) struct Reject {
    #[serde(alias = "userCode")]
    user_code: String,
}

pub(super) async fn reject(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(reject): Body<Reject>,
) -> Result<Json<EnrollmentView>> {
    Ok(Json(portal.authority.reject_enrollment(&*portal.resources, &caller, &reject.user_code).await?.into()))
}
