//! Sign-in at a provider: the redirect to it, and its callback.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{Callback, Client, SignInFailure, SignInIntent, SignInOutcome};

use super::destination::login_url;
use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Body, ClientInfo, Path, Query};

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
    let address = portal.authority.start_sign_in(provider, &browser, intent, client).await?;
    Ok((AppendHeaders(cookies), Redirect::to(&address)).into_response())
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
    let SignInOutcome { intent, session } =
        portal.authority.complete_sign_in(&*portal.resources, &provider, &callback, &browser, &client).await?;
    let intent = intent.unwrap_or_else(|| SignInIntent { next: "/".to_owned(), ..SignInIntent::default() });
    let address = match session {
        Ok(session) => return Ok(portal.redirect_signed_in(&session, &intent.next)),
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
             secret and callback URL."
        }
        SignInFailure::InvalidResponse => "The provider's answer could not be verified. The audit log says why.",
        SignInFailure::GroupOverage => {
            "You are in too many groups for the provider to list them (group overage). An administrator should \
             limit the groups that it sends to this application."
        }
    }
}
