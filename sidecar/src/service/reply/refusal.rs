//! The one place where a refusal becomes a response.

use http::header::{ACCEPT, ALLOW, CONNECTION, CONTENT_TYPE, REFERER, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode, Version};
use serde_json::json;
use wicket_link::Located;
use wicket_link::protocol::LoginRequest;

use super::{Action, Page, Recipient, challenges};
use crate::gate::{RequestInfo, is_grpc};
use crate::http::{TraceId, query};
use crate::mcp;
use crate::refusal::Refusal;
use crate::upstream::Response;

/// A gRPC status, a page or a problem document, whichever the caller can read.
pub fn refuse(refusal: &Refusal, recipient: &Recipient) -> Response {
    if !is_grpc(recipient.head) {
        return refuse_in_http(refusal, recipient);
    }
    let mut response = super::with_headers(StatusCode::OK, refusal.grpc_status());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

pub fn refuse_in_http(refusal: &Refusal, recipient: &Recipient) -> Response {
    let response = if recipient.headers().is_navigation() {
        page(refusal, recipient).respond(refusal.status(), recipient)
    } else {
        problem(refusal, recipient.trace)
    };
    with_refusal_headers(response, refusal, recipient)
}

/// A JSON-RPC error, for the MCP message with this id.
pub fn refuse_message(refusal: &Refusal, id: &serde_json::Value, recipient: &Recipient) -> Response {
    let (error, is_sent_as_success) = mcp::error_for(id, refusal);
    // A client of the older HTTP+SSE transport reads answers on its stream, and ignores the body of a POST that succeeds.
    let reads_answer = recipient.headers().tokens(&ACCEPT).any(|kind| kind.starts_with(b"text/event-stream"));
    let status = if is_sent_as_success && reads_answer { StatusCode::OK } else { refusal.status() };
    with_refusal_headers(super::json(status, &error), refusal, recipient)
}

fn with_refusal_headers(mut response: Response, refusal: &Refusal, recipient: &Recipient) -> Response {
    let headers = response.headers_mut();
    headers.extend(refusal.retry_after().map(|seconds| (RETRY_AFTER, seconds.into())));
    for challenge in challenges(refusal, recipient) {
        headers.append(WWW_AUTHENTICATE, challenge);
    }
    if let Refusal::MethodNotAllowed(allowed) = refusal {
        headers.insert(ALLOW, HeaderValue::from_static(allowed));
    }
    if matches!(refusal, Refusal::Malformed(_) | Refusal::Overloaded) && recipient.head.version < Version::HTTP_2 {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

pub fn problem(refusal: &Refusal, trace: &TraceId) -> Response {
    let problem = json!({
        "type": format!("urn:wicket:problem:{}", refusal.code()),
        "title": refusal.status().canonical_reason(),
        "status": refusal.status().as_u16(),
        "detail": refusal.to_string(),
        "traceId": trace.as_str(),
    });
    super::with_body(refusal.status(), "application/problem+json", problem.to_string())
}

fn page(refusal: &Refusal, recipient: &Recipient) -> Page {
    let sign_in = || Action::SignIn(recipient.request.and_then(page_to_return_to));
    let (heading, advice, action) = match (refusal, refusal.status().as_u16()) {
        (Refusal::SignInExpired, _) => ("Sign-in did not finish", "Check that cookies are allowed.", sign_in()),
        (_, 401) => ("Sign in to continue", "", sign_in()),
        (Refusal::CrossSite, _) => ("Request refused", "Nothing was changed.", Action::StartPage),
        (Refusal::Denied(denial), 403) if denial.is_regardless_of_credential() => {
            ("You do not have access", "Connect from another network, or ask an administrator.", Action::Retry)
        }
        (Refusal::Requestable { address, .. }, _) => {
            let sign_out = Action::SignOut(recipient.request.and_then(refused_page));
            (
                "You do not have access",
                "You can ask for it.",
                Action::RequestAccess(address.to_string(), sign_out.into()),
            )
        }
        (_, 403) => (
            "You do not have access",
            "Ask an administrator, or use another account.",
            Action::SignOut(recipient.request.and_then(refused_page)),
        ),
        (_, 404) => ("Page not found", "Check the address.", Action::StartPage),
        (_, 429) => ("Too many requests", "", Action::Wait(refusal.retry_after().unwrap_or(1))),
        (_, 502 | 504) => ("The application is unavailable", "It may be restarting.", Action::Retry),
        (_, 503) => ("Temporarily unavailable", "Nobody has been signed out.", Action::Retry),
        _ => ("This request cannot be served", "Check the address.", Action::StartPage),
    };
    let mut reason = refusal.to_string();
    if let Some(first) = reason.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    let who = recipient.caller.filter(|_| refusal.status() == StatusCode::FORBIDDEN).map(|entry| {
        let member = &entry.principal.member;
        let email = member.email.as_ref().map(|email| format!(" ({email})")).unwrap_or_default();
        format!("You are signed in as {}{email}. ", member.name)
    });
    Page { heading, text: format!("{}{}. {advice}", who.unwrap_or_default(), reason.trim_end_matches('.')), action }
}

/// The page that a sign-in was for, or that sent a form. `/login` checks it before it is used.
fn page_to_return_to(request: &RequestInfo) -> Option<String> {
    if request.method.is_safe() {
        return request.auth_path().and(query::value(request.query, "return_to")).map(Into::into);
    }
    let referer = request.headers.get(&REFERER)?.to_str().ok()?;
    Some(Located::find(&request.gate.rules.urls, referer)?.target.to_owned())
}

/// Not a forward-auth check's own path, nor one that an ingress may or may not have stripped.
fn refused_page(request: &RequestInfo) -> Option<String> {
    let url = request.url().parts();
    let is_certain =
        !request.path.starts_with("/check/") && (url.path.is_empty() || url.strip_path(request.path).is_none());
    let target = (is_certain && request.method.is_safe()).then(|| request.path_and_query());
    target.filter(|target| query::encode(target).len() <= LoginRequest::MAX_SHORT_TARGET)
}
