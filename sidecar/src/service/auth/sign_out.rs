use http::StatusCode;
use wicket_link::CredentialKind;
use wicket_link::protocol::{LOGOUT, PAGE_AFTER_LOGOUT, Presented};

use super::Auth;
use super::return_address::target_of;
use crate::gate::RequestInfo;
use crate::grants::LookupKind;
use crate::http::{cookies, query};
use crate::refusal::Refusal;
use crate::service::reply::{self, Action, Page, Recipient};
use crate::upstream::Response;
use crate::util::{clock, secret};

/// A link must not sign anyone out, so a GET only offers the button.
pub fn confirm(request: &RequestInfo) -> Response {
    let text = "This ends your session in every application that you entered with it.".to_owned();
    Page { heading: "Sign out?", text, action: Action::SignOut(return_to(request)) }
        .respond(StatusCode::OK, &Recipient::of(request))
}

/// The cookie is cleared only once the operator has ended the session.
pub async fn logout(auth: &Auth, request: &RequestInfo<'_>) -> Result<Response, Refusal> {
    let cookie_name = &request.url().session_cookie;
    let sessions = cookies::values(request.headers, cookie_name);
    let mut presented: Vec<_> = sessions.map(|value| request.session_digest(value)).collect();
    if presented.is_empty() {
        presented.extend(request.headers.wicket_bearer().or(request.headers.bearer()).map(secret::digest));
    }
    // Even without a cookie: another site's form is sent none, but its answer would clear one.
    if request.is_cross_site() {
        return Err(Refusal::CrossSite);
    }
    let mut next_page = None;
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
        if request.headers.is_navigation() && !request.headers.is_framed() && next_page.is_none() {
            // An older operator does not know this call.
            next_page = auth.link.call::<Option<String>>(PAGE_AFTER_LOGOUT, &presented).await.ok().flatten();
        }
        auth.link.call::<()>(LOGOUT, &presented).await?;
        // The operator ends sessions here, and leaves tokens as they are.
        if verdict
            .is_ok_and(|entry| matches!(entry.principal.kind, CredentialKind::Session | CredentialKind::AccessToken))
        {
            auth.grants.forget(digest);
        }
    }
    let mut response = if let Some(page) = next_page {
        let target = target_of(request, &return_to(request).unwrap_or_default());
        let next = query::encode(&format!("{}{target}", request.url().origin())).to_string();
        // A redirect after a form would break the page's `form-action`.
        let action = Action::Continue(format!("{page}?next={next}"));
        Page { heading: "Signing out", text: "Your provider signs you out next.".to_owned(), action }
            .respond(StatusCode::OK, &Recipient::of(request))
    } else if request.headers.is_navigation() {
        let page = Page {
            heading: "You are signed out",
            text: "You can close this tab.".to_owned(),
            action: Action::SignIn(return_to(request)),
        };
        page.respond(StatusCode::OK, &Recipient::of(request))
    } else {
        reply::empty(StatusCode::NO_CONTENT)
    };
    super::cookies::set(request, response.headers_mut(), cookie_name, b"", 0);
    Ok(response)
}

/// For the next sign-in, which checks it.
fn return_to(request: &RequestInfo) -> Option<String> {
    query::value(request.query, "return_to").map(Into::into)
}
