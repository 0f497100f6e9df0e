//! The authorization endpoint: asks a person whether a third-party client may act as them.

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::{AuthorizationRequest, Authorize, ConsentPrompt, Error, ErrorRedirect};

use super::display;
use super::layout::Layout;
use super::signed_in::SignedInOrRedirect;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Body, Query};

#[derive(Template)]
#[template(path = "consent.html")]
struct ConsentPage<'a> {
    layout: &'a Layout,
    prompt: &'a ConsentPrompt,
    /// The client's request, which the form sends back.
    query: String,
}

#[derive(Template)]
#[template(path = "client_error.html")]
struct ClientErrorPage<'a> {
    layout: &'a Layout,
    refusal: &'a ErrorRedirect,
}

pub(super) async fn page(
    State(portal): State<Portal>,
    SignedInOrRedirect(caller, layout): SignedInOrRedirect,
    Query(request): Query<AuthorizationRequest>,
) -> Result<Response> {
    let prompt = match portal.authority.check_authorization_request(&caller, &request).await? {
        Authorize::Ask(prompt) => prompt,
        Authorize::Refuse(refusal) => return refuse(layout, &refusal),
    };
    let query = serde_urlencoded::to_string(&request).expect("its fields are all text");
    let layout = layout.allow_external_redirects();
    layout.render(ConsentPage { layout: &layout, prompt: &prompt, query })
}

/// The form is a list of pairs, since it has a `scope` for each box that is ticked.
pub(super) async fn decide(
    State(portal): State<Portal>,
    SignedInOrRedirect(caller, layout): SignedInOrRedirect,
    Query(request): Query<AuthorizationRequest>,
    Body(form): Body<Vec<(String, String)>>,
) -> Result<Response> {
    let values = |wanted: &'static str| form.iter().filter(move |(name, _)| name == wanted).map(|(_, value)| value);
    // Another tab may have signed in as someone else since the page was shown.
    if values("member").any(|shown| *shown != caller.member.name) {
        return Err(
            Error::Conflict("you are now signed in as someone else: start again from the client".to_owned()).into()
        );
    }
    let address = match portal.authority.check_authorization_request(&caller, &request).await? {
        Authorize::Refuse(refusal) => return refuse(layout, &refusal),
        Authorize::Ask(prompt) if values("decision").eq(["allow"]) => {
            let (scopes, community) = (Vec::from_iter(values("scope").cloned()), values("community").next());
            portal.authority.give_consent(&caller, *prompt, &scopes, community.map(String::as_str)).await?
        }
        Authorize::Ask(prompt) => portal.authority.deny_consent(&caller, &prompt).await?,
    };
    Ok(Redirect::to(&address).into_response())
}

fn refuse(layout: Layout, refusal: &ErrorRedirect) -> Result<Response> {
    if refusal.is_trusted {
        return Ok(Redirect::to(&refusal.address).into_response());
    }
    let layout = layout.with_form_error(refusal.error.clone().into())?;
    layout.render(ClientErrorPage { layout: &layout, refusal })
}
