//! Sign-in at a provider: the redirect to it, and its callback.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{Callback, Client, Errand, Returned, Setback};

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
    let errand = Errand { next: next.as_str().to_owned(), invite: next.invite().map(str::to_owned), wizard: None };
    redirect_to_provider(&portal, &provider, errand, &headers, &client).await
}

pub(super) async fn redirect_to_provider(
    portal: &Portal,
    provider: &str,
    errand: Errand,
    headers: &HeaderMap,
    client: &Client,
) -> Result<Response> {
    let (browser, cookies) = portal.bind_browser(headers);
    let address = portal.authority.start_sign_in(provider, &browser, errand, client).await?;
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
    let Returned { errand, session } =
        portal.authority.finish_sign_in(&*portal.resources, &provider, &callback, &browser, &client).await?;
    let errand = errand.unwrap_or_else(|| Errand { next: "/".to_owned(), ..Errand::default() });
    let address = match session {
        Ok(session) => return Ok(portal.redirect_signed_in(&session, &errand.next)),
        // A reload or the back button has repeated a callback that already succeeded.
        Err(Setback::InvalidState) if signed_in.is_some() => errand.next,
        Err(setback) => {
            let reason = serde_urlencoded::to_string([("error", setback)]).unwrap_or_default();
            match errand.wizard {
                Some(_) => format!("/setup/owner?{reason}"),
                None => format!("{}&{reason}", login_url(&errand.next)),
            }
        }
    };
    Ok(Redirect::to(&address).into_response())
}

pub(super) fn describe_sign_in_error(setback: Setback) -> &'static str {
    match setback {
        Setback::InvalidState => "That sign-in took too long, or began in another browser. Try again.",
        Setback::InvalidCode => "The provider did not accept the sign-in code. Try again.",
        Setback::AccessDenied => "The sign-in was cancelled or refused at the provider.",
        Setback::InvalidClient => {
            "The provider does not accept this installation's settings. An owner should check the client ID, \
             secret and callback URL."
        }
        Setback::InvalidResponse => "The provider's answer could not be verified. The audit log says why.",
        Setback::GroupOverage => {
            "You are in too many groups for the provider to list them (group overage). An administrator should \
             limit the groups that it sends to this application."
        }
    }
}
