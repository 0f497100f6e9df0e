use http::StatusCode;
use http::header::SET_COOKIE;
use wicket_link::CredentialKind;
use wicket_link::protocol::{LOGOUT, Presented};

use super::Auth;
use crate::gate::RequestInfo;
use crate::grants::LookupKind;
use crate::http::cookies;
use crate::refusal::Refusal;
use crate::service::reply::{self, Action, Page};
use crate::upstream::Response;
use crate::util::{clock, secret};

/// A link must not sign anyone out, so a GET only offers the button.
pub fn confirm(request: &RequestInfo) -> Response {
    let text = "This ends your session in every application that you entered with it.".to_owned();
    Page { heading: "Sign out?", text, action: Action::SignOut }.respond(
        StatusCode::OK,
        Some(request.gate),
        request.trace,
    )
}

/// The cookie is cleared only once the operator has ended the session.
pub async fn logout(auth: &Auth, request: &RequestInfo<'_>) -> Result<Response, Refusal> {
    let origin = request.origin();
    let mut presented: Vec<_> = cookies::values(request.headers, &origin.session_cookie).map(secret::digest).collect();
    if presented.is_empty() {
        presented.extend(request.headers.bearer().map(secret::digest));
    }
    // Even without a cookie: another site's form is sent none, but its answer would clear one.
    if request.is_cross_site() {
        return Err(Refusal::CrossSite);
    }
    for digest in presented {
        // An invalid one counts as a guess, but is still ended: a suspended Member's session could become valid again.
        let verdict = auth
            .grants
            .resolve(request.gate, digest, LookupKind::Required(request.address), clock::unix_seconds())
            .await;
        match &verdict {
            Err(refusal) if refusal.is_invalid_credential() => {
                if auth.grants.brute_force.is_blocked(request.address) {
                    return Err(Refusal::TooManyAttempts);
                }
                auth.grants.brute_force.record_failure(request.address);
            }
            Err(refusal) if !refusal.is_access_denied() => return Err(refusal.clone()),
            _ => {}
        }
        let presented = Presented { digest, address: Some(request.address.to_string()) };
        auth.link.call::<()>(LOGOUT, &presented).await?;
        // The operator ends sessions here, and leaves tokens as they are.
        if verdict
            .is_ok_and(|entry| matches!(entry.principal.kind, CredentialKind::Session | CredentialKind::AccessToken))
        {
            auth.grants.forget(digest);
        }
    }
    let mut response = if request.headers.is_navigation() {
        let page =
            Page { heading: "You are signed out", text: "You can close this tab.".to_owned(), action: Action::SignIn };
        page.respond(StatusCode::OK, Some(request.gate), request.trace)
    } else {
        reply::empty(StatusCode::NO_CONTENT)
    };
    response
        .headers_mut()
        .extend(cookies::set(origin.https, &origin.session_cookie, b"", 0).map(|cookie| (SET_COOKIE, cookie)));
    Ok(response)
}
