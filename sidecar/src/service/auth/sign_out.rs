use std::sync::Arc;

use http::StatusCode;
use http::header::SET_COOKIE;
use wicket_link::CredentialKind;
use wicket_link::protocol::{LOGOUT, Presented};

use crate::grants::Asker;
use crate::reply::{self, Action, Page, Refusal, Response};
use crate::request::{self, Call, cookies};
use crate::{Shared, clock, secret};

/// A link must not sign anyone out, so a GET only offers the button.
pub fn confirm(call: &Call) -> Response {
    let text = "This ends your session in every application that you entered with it.".to_owned();
    Page { heading: "Sign out?", text, action: Action::SignOut }.respond(StatusCode::OK, Some(call.gate), call.trace)
}

/// The cookie is cleared only once the operator has ended the session.
pub async fn logout(shared: &Arc<Shared>, call: &Call<'_>) -> Result<Response, Refusal> {
    let origin = call.origin();
    let mut presented: Vec<_> = cookies::values(call.headers, &origin.session_cookie).map(secret::digest).collect();
    if presented.is_empty() {
        presented.extend(request::bearer(call.headers).map(secret::digest));
    }
    // Even without a cookie: another site's form is sent none, but its answer would clear one.
    if call.is_cross_site() {
        return Err(Refusal::CrossSite);
    }
    for digest in presented {
        // Held to the limits on guessing, but ended even if it is dead: a suspended Member's session would come back.
        let verdict = shared.grant(call.gate, digest, Asker::Caller(call.address), clock::unix_seconds()).await;
        match &verdict {
            Err(refusal) if refusal.is_dead() && shared.grants.guesses.is_blocked(call.address) => {
                return Err(Refusal::Guessing);
            }
            Err(refusal) if refusal.is_dead() => shared.grants.guesses.missed(call.address),
            Err(refusal) if !refusal.is_about_access() => return Err(refusal.clone()),
            _ => {}
        }
        let presented = Presented { digest, address: Some(call.address.to_string()) };
        shared.link.call::<()>(LOGOUT, &presented).await?;
        // The operator ends sessions here, and leaves tokens as they are.
        if verdict.is_ok_and(|entry| matches!(entry.holder.kind, CredentialKind::Session | CredentialKind::AccessToken))
        {
            shared.forget(digest);
        }
    }
    let mut response = if request::is_navigation(call.headers) {
        let page =
            Page { heading: "You are signed out", text: "You can close this tab.".to_owned(), action: Action::SignIn };
        page.respond(StatusCode::OK, Some(call.gate), call.trace)
    } else {
        reply::empty(StatusCode::NO_CONTENT)
    };
    response
        .headers_mut()
        .extend(cookies::set(origin, &origin.session_cookie, b"", 0).map(|cookie| (SET_COOKIE, cookie)));
    Ok(response)
}
