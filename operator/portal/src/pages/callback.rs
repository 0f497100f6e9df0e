//! Sign-in at a provider: the redirect to it, and its callback.

use std::time::Duration;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{Callback, Client, Issued, SignInFailure, SignInIntent, SignInOutcome};

use super::destination::login_url;
use crate::Portal;
use crate::cookies::{END_SESSION, SIGNED_OUT, SetCookie};
use crate::problem::Result;
use crate::request::{Authenticated, Body, ClientInfo, Path, Query};

/// As long as browsers allow, since use extends a session.
const TICKET_LIFETIME: Duration = Duration::from_secs(400 * 24 * 60 * 60);

#[derive(Deserialize)]
pub(super) struct Start {
    next: Option<String>,
}

/// This takes a POST, so that no other site, prefetch or background request starts a sign-in or accepts an invite.
pub(super) async fn start(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    Path(provider): Path<String>,
    headers: HeaderMap,
    Body(start): Body<Start>,
) -> Result<Response> {
    let next = portal.destination(start.next.as_deref()).await?;
    let intent =
        SignInIntent { next: next.as_str().to_owned(), invite: next.invite().map(str::to_owned), wizard: None };
    redirect_to_provider(&portal, &provider, intent, &headers, &client).await
}

pub(super) async fn redirect_to_provider(
    portal: &Portal,
    provider: &str,
    intent: SignInIntent,
    headers: &HeaderMap,
    client: &Client,
) -> Result<Response> {
    let (browser, cookies) = portal.bind_browser(headers);
    let choose_account = has_signed_out(portal, headers, client).await;
    let address = portal.authority.start_sign_in_with(provider, &browser, intent, client, choose_account).await?;
    Ok((AppendHeaders(cookies), Redirect::to(&address)).into_response())
}

/// A sign-out at a Gate cannot touch the portal's cookies, and leaves one whose session has ended.
async fn has_signed_out(portal: &Portal, headers: &HeaderMap, client: &Client) -> bool {
    let sessions = portal.session_cookies(headers);
    for session in &sessions {
        if portal.authority.identify(session, client.clone()).await.is_ok() {
            return false;
        }
    }
    !sessions.is_empty() || !portal.cookie_values(headers, SIGNED_OUT).is_empty()
}

/// The cookies beside the session's own.
async fn cookies_after_sign_in(portal: &Portal, headers: &HeaderMap, session: &Issued) -> Result<Vec<SetCookie>> {
    let ticket = portal.authority.end_session_ticket(&session.credential).await?;
    let is_stale =
        |name: &&str| !portal.cookie_values(headers, name).is_empty() && (*name != END_SESSION || ticket.is_none());
    let cleared = [SIGNED_OUT, END_SESSION].into_iter().filter(is_stale).map(|name| portal.clear_cookie(name));
    Ok(cleared.chain(ticket.iter().map(|ticket| portal.set_cookie(END_SESSION, ticket, TICKET_LIFETIME))).collect())
}

pub(super) async fn finish(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    Path(provider): Path<String>,
    signed_in: Option<Authenticated>,
    headers: HeaderMap,
    Query(callback): Query<Callback>,
) -> Result<Response> {
    let browser = portal.browser_secrets(&headers);
    if let Some(address) = portal.authority.retry_sign_in(&provider, &callback, &browser).await? {
        return Ok(Redirect::to(&address).into_response());
    }
    let SignInOutcome { intent, session } =
        portal.authority.complete_sign_in(&*portal.resources, &provider, &callback, &browser, &client).await?;
    let intent = intent.unwrap_or_else(|| SignInIntent { next: "/".to_owned(), ..SignInIntent::default() });
    let address = match session {
        Ok(session) => {
            let cookies = AppendHeaders(cookies_after_sign_in(&portal, &headers, &session).await?);
            return Ok((cookies, portal.redirect_signed_in(&session, &intent.next)).into_response());
        }
        // A reload or the back button has repeated a callback that already succeeded.
        Err(SignInFailure::InvalidState) if signed_in.is_some() => intent.next,
        Err(failure) => {
            let reason = serde_urlencoded::to_string([("error", failure)]).unwrap_or_default();
            match intent.wizard {
                Some(_) => format!("/setup/owner?{reason}"),
                None => format!("{}&{reason}", login_url(&intent.next)),
            }
        }
    };
    Ok(Redirect::to(&address).into_response())
}

/// `code` is from the address, where anyone can put anything, so it is never shown.
pub(super) fn describe_sign_in_error(code: &str) -> &'static str {
    let Ok(failure) = serde_json::from_value(code.into()) else { return "That sign-in did not finish. Try again." };
    match failure {
        SignInFailure::InvalidState => "That sign-in took too long, or began in another browser. Try again.",
        SignInFailure::InvalidCode => "The provider did not accept the sign-in code. Try again.",
        SignInFailure::AccessDenied => "The sign-in was cancelled or refused at the provider.",
        SignInFailure::InvalidClient => {
            "The provider does not accept this installation's settings. An owner should check the client ID, \
             secret and callback URL. The audit log has the provider's own words."
        }
        SignInFailure::InvalidResponse => "The provider's answer could not be verified. The audit log says why.",
        SignInFailure::GroupOverage => {
            "You are in too many groups for the provider to list them (group overage). An administrator should \
             limit the groups that it sends to this application."
        }
    }
}
