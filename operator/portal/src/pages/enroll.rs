//! Approving a device.

use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{ADMIN_SCOPE, Approval, Caller, Community, Enrollment, Error, Member, UserCode};
use wicket_link::Role;

use super::display;
use super::form_fields::{non_blank, parse_gates, parse_list};
use super::layout::Layout;
use super::signed_in::SignedIn;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Query};

const COOKIE: &str = "wicket_device";
const TIME_TO_SIGN_IN: Duration = Duration::from_secs(15 * 60);
/// Any other Member's name can be typed.
const MAX_SUGGESTIONS: i64 = 200;

#[derive(Template)]
#[template(path = "enroll/code.html")]
struct CodePage<'a> {
    layout: &'a Layout,
}

#[derive(Template)]
#[template(path = "enroll/device.html")]
struct DevicePage<'a> {
    layout: &'a Layout,
    device: Enrollment,
    asks_for_admin: bool,
    communities: Vec<Community>,
    /// To choose from, each with their role. Empty for someone who approves only their own devices.
    members: Vec<Member>,
    own_role: Role,
    form: DecisionForm,
}

#[derive(Template)]
#[template(path = "enroll/decided.html")]
struct DecidedPage<'a> {
    layout: &'a Layout,
    /// Absent if it was rejected.
    member: Option<Member>,
}

#[derive(Deserialize)]
pub(super) struct Code {
    user_code: Option<String>,
    code: Option<String>,
}

/// A code moves from the address to a cookie before any page is shown, which keeps it out of the address bar, the
/// history and the sign-in redirects.
pub(super) async fn page(
    State(portal): State<Portal>,
    layout: Layout,
    signed_in: Result<SignedIn, Response>,
    headers: HeaderMap,
    Query(given): Query<Code>,
) -> Result<Response> {
    match given.user_code.or(given.code).map(|typed| typed.parse::<UserCode>()) {
        Some(Ok(code)) => {
            let cookie = portal.set_cookie(COOKIE, &code.to_string(), TIME_TO_SIGN_IN);
            return Ok(([cookie], Redirect::to("/enroll")).into_response());
        }
        Some(Err(malformed)) => return ask_for_code(&layout.with_form_error(malformed)?),
        None => {}
    }
    let Some(user_code) = portal.cookie_values(&headers, COOKIE).pop() else { return ask_for_code(&layout) };
    let SignedIn(caller, layout) = match signed_in {
        Ok(signed_in) => signed_in,
        Err(to_login) => return Ok(to_login),
    };
    let page = show_device(&portal, &caller, layout, &user_code, None).await?;
    Ok(([portal.clear_cookie(COOKIE)], page).into_response())
}

fn ask_for_code(layout: &Layout) -> Result<Response> {
    layout.render(CodePage { layout })
}

async fn show_device(
    portal: &Portal,
    caller: &Caller,
    layout: Layout,
    code: &str,
    form: Option<DecisionForm>,
) -> Result<Response> {
    let device = match portal.authority.pending_enrollment(caller, code).await {
        Ok(device) => device,
        Err(Error::Forbidden(_)) => {
            let advice = "only an owner or admin can approve a device: give one of them the code".to_owned();
            return ask_for_code(&layout.with_form_error(Error::Forbidden(advice))?);
        }
        Err(refusal) => return ask_for_code(&layout.with_form_error(refusal)?),
    };
    let form = form.unwrap_or_else(|| DecisionForm {
        user_code: code.to_owned(),
        scopes: device.terms.scopes.join(" "),
        ..DecisionForm::default()
    });
    let asks_for_admin = device.terms.has_scope(ADMIN_SCOPE);
    let communities = portal.communities_for(caller).await?;
    let mut members = Vec::new();
    if caller.manages_members() {
        members = portal.authority.search_members(caller, "", 0, MAX_SUGGESTIONS).await?.items;
        members.retain(|member| !member.suspended && member.role <= caller.member.role);
    }
    let own_role = caller.member.role;
    layout.render(DevicePage { layout: &layout, device, asks_for_admin, communities, members, own_role, form })
}

#[derive(Deserialize)]
pub(super) struct MemberName {
    member: String,
}

/// For the page's script, which shows the role as a name is typed. It is empty if there is no such Member.
pub(super) async fn role(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Query(typed): Query<MemberName>,
) -> Result<&'static str> {
    caller.require_manager()?;
    Ok(portal.authority.member(typed.member.trim()).await?.map_or("", |member| member.role.as_str()))
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct DecisionForm {
    user_code: String,
    uid: String,
    approve: bool,
    member: String,
    create: bool,
    scopes: String,
    gates: String,
    community: String,
}

pub(super) async fn decide(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<DecisionForm>,
) -> Result<Response> {
    let (authority, resources) = (&portal.authority, &*portal.resources);
    let decided = async {
        if !form.approve {
            return authority.reject_enrollment(resources, &caller, &form.user_code).await;
        }
        let approval = Approval {
            member: form.member.trim().to_owned(),
            create_member: form.create.then_some(Role::Member),
            scopes: Some(parse_list(&form.scopes)),
            gates: parse_gates(&form.gates)?,
            community: non_blank(&form.community).map(str::to_owned),
        };
        authority.approve_enrollment_by_uid(resources, &caller, &form.user_code, non_blank(&form.uid), approval).await
    };
    match decided.await {
        Ok(_) if form.approve => {
            layout.render(DecidedPage { layout: &layout, member: authority.member(form.member.trim()).await? })
        }
        Ok(_) => layout.render(DecidedPage { layout: &layout, member: None }),
        Err(refusal) => {
            let code = form.user_code.clone();
            show_device(&portal, &caller, layout.with_form_error(refusal)?, &code, Some(form)).await
        }
    }
}

impl Portal {
    /// A manager sees every community, and others their own.
    async fn communities_for(&self, caller: &Caller) -> Result<Vec<Community>> {
        let mut communities = self.authority.communities().await?;
        communities.retain(|community| caller.manages_members() || caller.member.is_in(&community.name));
        Ok(communities)
    }
}
