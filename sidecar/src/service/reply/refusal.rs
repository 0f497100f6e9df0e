//! The one place where a refusal becomes a response.

use http::header::{ALLOW, CONNECTION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderValue, StatusCode, Version};
use serde_json::json;

use super::{Action, Page};
use crate::gate::{Gate, is_grpc};
use crate::http::{Headers, TraceId};
use crate::refusal::Refusal;
use crate::upstream::Response;

/// A gRPC status, a page or a problem document, whichever the caller can read.
pub fn refuse(refusal: &Refusal, head: &Parts, gate: Option<&Gate>, trace: &TraceId) -> Response {
    if !is_grpc(head) {
        return refuse_in_http(refusal, head, gate, trace);
    }
    let mut response = super::with_headers(StatusCode::OK, refusal.grpc_status());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

pub fn refuse_in_http(refusal: &Refusal, head: &Parts, gate: Option<&Gate>, trace: &TraceId) -> Response {
    let mut response = if Headers::of(&head.headers).is_navigation() {
        page(refusal).respond(refusal.status(), gate, trace)
    } else {
        problem(refusal, trace)
    };
    let headers = response.headers_mut();
    headers.extend(refusal.retry_after().map(|seconds| (RETRY_AFTER, seconds.into())));
    headers.extend(refusal.challenge().map(|challenge| (WWW_AUTHENTICATE, HeaderValue::from_static(challenge))));
    if let Refusal::MethodNotAllowed(allowed) = refusal {
        headers.insert(ALLOW, HeaderValue::from_static(allowed));
    }
    if matches!(refusal, Refusal::Malformed(_) | Refusal::Overloaded) && head.version < Version::HTTP_2 {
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

fn page(refusal: &Refusal) -> Page {
    let (heading, advice, action) = match (refusal, refusal.status().as_u16()) {
        (Refusal::SignInExpired, _) => ("Sign-in did not finish", "Check that cookies are allowed.", Action::SignIn),
        (_, 401) => ("Sign in to continue", "", Action::SignIn),
        (_, 403) => ("You do not have access", "Ask an administrator, or use another account.", Action::SignOut),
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
    Page { heading, text: format!("{}. {advice}", reason.trim_end_matches('.')), action }
}
