//! Asking for access, waiting for the decision, and deciding.

use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{AccessPhase, AccessPolicy, Caller, RequestedGroup, VisibleRequest, digest_of, duration_text};
use wicket_link::GateKey;

use super::destination::url_encode;
use super::display;
use super::layout::Layout;
use super::listing::{Listing, Search};
use super::signed_in::SignedIn;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Path, Query, parse_duration};

const USUAL_DURATION: Duration = Duration::from_secs(60 * 60);
/// Every replica reads the change log within 250 ms. A browser that came back sooner could be refused again.
const PROPAGATION: Duration = Duration::from_millis(500);

#[derive(Template)]
#[template(path = "access/list.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    requests: Listing<VisibleRequest>,
    can_ask: bool,
    /// The page's script replaces the list when this changes.
    version: String,
}

#[derive(Template)]
#[template(path = "access/new.html")]
struct FormPage<'a> {
    layout: &'a Layout,
    application: Option<&'a str>,
    policies: Vec<AccessPolicy>,
    form: RequestForm,
}

#[derive(Template)]
#[template(path = "access/request.html")]
struct RequestPage<'a> {
    layout: &'a Layout,
    seen: VisibleRequest,
    application: Option<&'a str>,
    return_address: Option<&'a str>,
}

/// The page that someone was refused at, if they came from one.
#[derive(Deserialize)]
pub(super) struct Refused {
    gate: Option<GateKey>,
    path: Option<String>,
    return_to: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct RequestForm {
    policy: String,
    duration: String,
    reason: String,
}

impl Refused {
    /// Only an address at a Gate.
    async fn return_address(&self, portal: &Portal) -> Result<Option<String>> {
        let destination = portal.destination(self.return_to.as_deref()).await?;
        Ok(Some(destination.as_str().to_owned()).filter(|address| !address.starts_with('/')))
    }

    fn request_page(&self, name: &str) -> Response {
        let query = self.return_to.as_deref().map(|address| format!("?return_to={}", url_encode(address)));
        Redirect::to(&format!("/access/requests/{name}{}", query.unwrap_or_default())).into_response()
    }
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    let mut all = portal.authority.visible_access_requests(&caller).await?;
    all.sort_by_key(|seen| (!seen.may_decide, !seen.request.is_open()));
    let requests =
        search.apply(all, |seen| format!("{}\n{}\n{}", seen.request.member, seen.request.policy, seen.request.reason));
    let states: String =
        requests.items.iter().map(|seen| format!("{}{:?}", seen.request.uid, seen.request.phase)).collect();
    let version = format!("{} {}", digest_of(&states), layout.now.as_second() / 60);
    let can_ask = !portal.authority.requestable_policies(&caller, None).await?.is_empty();
    layout.render(ListPage { layout: &layout, requests, can_ask, version })
}

pub(super) async fn form(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(refused): Query<Refused>,
) -> Result<Response> {
    show_form(&portal, &caller, layout, &refused, RequestForm::default()).await
}

async fn show_form(
    portal: &Portal,
    caller: &Caller,
    layout: Layout,
    refused: &Refused,
    mut form: RequestForm,
) -> Result<Response> {
    let policies =
        portal.authority.requestable_policies(caller, refused.gate.as_ref().zip(refused.path.as_deref())).await?;
    let pending = portal.authority.pending_access_requests(caller).await?;
    let waiting = pending.iter().find(|request| policies.iter().any(|policy| policy.name == request.policy));
    if let Some(waiting) = waiting.filter(|_| refused.gate.is_some()) {
        return Ok(refused.request_page(&waiting.name));
    }
    if form.duration.is_empty() {
        form.duration =
            duration_text(policies.iter().map(|policy| policy.max_duration).fold(USUAL_DURATION, Duration::min));
    }
    let address = refused.return_address(portal).await?;
    // The form can lead to the application, if it has been approved by the time that it is answered.
    let layout = layout.allow_external_redirects();
    layout.render(FormPage { layout: &layout, application: address.as_deref().map(display::host_of), policies, form })
}

pub(super) async fn ask(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(refused): Query<Refused>,
    Body(form): Body<RequestForm>,
) -> Result<Response> {
    let made = async {
        let (member, duration) = (caller.member.name.clone(), parse_duration("the duration", &form.duration)?);
        let asked = RequestedGroup { member, policy: form.policy.clone(), duration, reason: form.reason.clone() };
        portal.authority.request_access(&*portal.resources, &caller, asked).await
    };
    match made.await {
        Ok(request) => Ok(refused.request_page(&request.name)),
        Err(refusal) => show_form(&portal, &caller, layout.with_form_error(refusal)?, &refused, form).await,
    }
}

pub(super) async fn show(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
    Query(refused): Query<Refused>,
) -> Result<Response> {
    let seen = portal.authority.visible_access_request(&caller, &name).await?;
    let address = refused.return_address(&portal).await?.filter(|_| seen.is_own);
    if let Some(address) = address.as_ref().filter(|_| seen.request.phase == AccessPhase::Active) {
        tokio::time::sleep(PROPAGATION).await;
        return Ok(Redirect::to(address).into_response());
    }
    let return_address = address.as_deref();
    layout.render(RequestPage {
        layout: &layout,
        seen,
        application: return_address.map(display::host_of),
        return_address,
    })
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Action {
    Approve,
    Deny,
    End,
}

#[derive(Deserialize)]
pub(super) struct ActionForm {
    action: Action,
    uid: Option<String>,
}

pub(super) async fn apply_action(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(name): Path<String>,
    Body(ActionForm { action, uid }): Body<ActionForm>,
) -> Result<Redirect> {
    let decide = |approves| {
        portal.authority.decide_access_request(&*portal.resources, &caller, (&name, uid.as_deref()), approves)
    };
    match action {
        Action::Approve => decide(true).await?,
        Action::Deny => decide(false).await?,
        Action::End => portal.authority.end_access_request(&caller, &name).await?,
    };
    Ok(Redirect::to("/access?notice=saved"))
}
