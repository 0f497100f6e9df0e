//! The login page, passwords, and the hand-off to a Gate.

use std::collections::HashMap;

use askama::Template;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use wicket_authority::{Caller, Error, HandOff, Issued, PasswordLogin, Provider};
use wicket_link::Role;
use wicket_link::protocol::LoginRequest;

use super::callback::describe_sign_in_error;
use super::destination::Destination;
use super::display::host_of;
use super::layout::Layout;
use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::Result;
use crate::request::{Authenticated, Body, ClientInfo, Query};

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage<'a> {
    layout: &'a Layout,
    next: &'a str,
    /// The host of the Gate that sent the browser.
    application: Option<String>,
    joining: Option<String>,
    providers: Vec<Provider>,
    email: &'a str,
}

#[derive(Template)]
#[template(path = "second_factor.html")]
struct CodePage<'a> {
    layout: &'a Layout,
    next: &'a str,
    ticket: &'a str,
}

#[derive(Template)]
#[template(path = "choose_community.html")]
struct ChoicePage<'a> {
    layout: &'a Layout,
    application: &'a str,
    /// Title, role and address.
    choices: Vec<(String, Role, String)>,
}

#[derive(Template)]
#[template(path = "logout.html")]
struct LogoutPage<'a> {
    layout: &'a Layout,
    member: &'a str,
}

/// The query is a Gate's [`LoginRequest`], or has `next` and `error`. People keep and edit such addresses, so none is refused
/// for its form.
pub(super) async fn page(
    State(portal): State<Portal>,
    mut layout: Layout,
    signed_in: Option<Authenticated>,
    Query(mut query): Query<HashMap<String, String>>,
    headers: HeaderMap,
    from_gate: Result<Query<LoginRequest>>,
) -> Result<Response> {
    let next = match (from_gate, &signed_in) {
        (Ok(Query(request)), Some(Authenticated(caller))) => {
            return hand_off(&portal, &layout, caller, request, &headers).await;
        }
        (Ok(Query(request)), None) if headers.is_framed() => return back_to_frame(&portal, &request).await,
        (Ok(Query(request)), None) => format!("/auth/login?{}", query_of(&request)),
        // If a Gate's request has been cut short, that Gate makes a new one.
        // A provider that has ended its session sends the address back as `state`.
        (Err(_), _) => {
            ["next", "return_to", "state"].into_iter().find_map(|name| query.remove(name)).unwrap_or_default()
        }
    };
    let error = query.remove("error");
    let next = portal.destination(Some(&next)).await?;
    if signed_in.is_some() && error.is_none() {
        return Ok(Redirect::to(next.as_str()).into_response());
    }
    layout.alert = error.map(|code| describe_sign_in_error(&code).to_owned());
    show(&portal, layout, &next, "").await
}

pub(super) async fn show(portal: &Portal, layout: Layout, next: &Destination, email: &str) -> Result<Response> {
    let authority = &portal.authority;
    let application = match next.login_request() {
        Some(request) => Some(host_of(&authority.return_origin(&request).await?).to_owned()),
        None => None,
    };
    let joining = match next.invite() {
        Some(code) => Some(authority.invite(code).await?.1.title().to_owned()),
        None => None,
    };
    let layout = layout.allow_external_redirects();
    let providers = authority.providers().await?;
    layout.render(LoginPage { layout: &layout, next: next.as_str(), application, joining, providers, email })
}

async fn hand_off(
    portal: &Portal,
    layout: &Layout,
    caller: &Caller,
    request: LoginRequest,
    headers: &HeaderMap,
) -> Result<Response> {
    let open = match portal.authority.hand_off(caller, &request).await {
        Ok(HandOff::To(address)) => return Ok(Redirect::to(&address).into_response()),
        _ if headers.is_framed() => return back_to_frame(portal, &request).await,
        Ok(HandOff::Choose(open)) => open,
        Err(error) => return Err(error.into()),
    };
    let mut choices = Vec::new();
    for choice in open {
        let Some(community) = portal.authority.community(&choice.name).await? else { continue };
        let chosen = LoginRequest { community: Some(choice.name), ..request.clone() };
        choices.push((community.title().to_owned(), choice.role, format!("/auth/login?{}", query_of(&chosen))));
    }
    layout.render(ChoicePage { layout, application: host_of(&request.return_to), choices })
}

/// The portal's pages cannot be framed, so the Gate offers to open them in a window.
async fn back_to_frame(portal: &Portal, request: &LoginRequest) -> Result<Response> {
    Ok(Redirect::to(&portal.authority.callback_without_code(request).await?).into_response())
}

fn query_of(request: &LoginRequest) -> String {
    serde_urlencoded::to_string(request).expect("its fields are all text")
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct PasswordForm {
    email: String,
    password: SecretString,
    next: Option<String>,
}

pub(super) async fn with_password(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    Body(form): Body<PasswordForm>,
) -> Result<Response> {
    let next = portal.destination(form.next.as_deref()).await?;
    let login = PasswordLogin { email: form.email.clone(), password: form.password, totp: None, limit: None };
    continue_login(&portal, layout, &next, &form.email, portal.authority.password_login(login, &client).await).await
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct CodeForm {
    ticket: SecretString,
    totp: SecretString,
    next: Option<String>,
}

pub(super) async fn with_code(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    Body(form): Body<CodeForm>,
) -> Result<Response> {
    let next = portal.destination(form.next.as_deref()).await?;
    let outcome = portal.authority.second_factor_login(&form.ticket, form.totp.expose_secret(), &client).await;
    continue_login(&portal, layout, &next, "", outcome).await
}

#[derive(Deserialize)]
pub(super) struct Link {
    code: SecretString,
    next: Option<String>,
}

pub(super) async fn with_link(
    State(portal): State<Portal>,
    layout: Layout,
    ClientInfo(client): ClientInfo,
    signed_in: Option<Authenticated>,
    Query(link): Query<Link>,
) -> Result<Response> {
    let next = portal.destination(link.next.as_deref()).await?;
    match portal.authority.follow_sign_in_link(link.code.expose_secret(), &client).await {
        Err(Error::Unauthenticated(_)) if signed_in.is_some() => Ok(Redirect::to(next.as_str()).into_response()),
        outcome => continue_login(&portal, layout, &next, "", outcome).await,
    }
}

async fn continue_login(
    portal: &Portal,
    layout: Layout,
    next: &Destination,
    email: &str,
    outcome: Result<Issued, Error>,
) -> Result<Response> {
    match outcome {
        Ok(session) => Ok(portal.redirect_signed_in(&session, next.as_str())),
        Err(Error::SecondFactorRequired { ticket, wrong_code }) => {
            let wrong = Error::SecondFactorRequired { ticket: ticket.clone(), wrong_code };
            let layout = if wrong_code { layout.with_form_error(wrong)? } else { layout };
            let layout = layout.allow_external_redirects();
            layout.render(CodePage { layout: &layout, next: next.as_str(), ticket: ticket.expose_secret() })
        }
        Err(refusal) => show(portal, layout.with_form_error(refusal)?, next, email).await,
    }
}

/// Only asks for confirmation, so that a link cannot sign anyone out.
pub(super) async fn confirm_logout(layout: Layout, signed_in: Option<Authenticated>) -> Result<Response> {
    match signed_in {
        Some(Authenticated(caller)) => layout.render(LogoutPage { layout: &layout, member: &caller.member.name }),
        None => Ok(Redirect::to("/auth/login").into_response()),
    }
}
