//! Every way in which a request can fail, and the one place where a failure becomes a response.

use std::time::Duration;

use http::header::{ALLOW, CONNECTION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::json;
use wicket_link::{Denial, PathError};

use super::{Action, Page, Response};
use crate::gate::Gate;
use crate::request::{self, MAX_HEAD_BYTES, TraceId};

const GRPC_ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Clone, Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Path(#[from] PathError),
    #[error("the request's headers are larger than {MAX_HEAD_BYTES} bytes")]
    HeadTooLarge,
    #[error("the request's body is larger than {0} bytes")]
    BodyTooLarge(usize),
    #[error("this address takes only {0}")]
    Method(&'static str),
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("the credential is unknown, expired or revoked")]
    Dead,
    /// Wicket's, but not for here or for now. The caller cannot tell it from [`Self::Dead`].
    #[error("the credential is unknown, expired or revoked")]
    Unusable,
    #[error("{0}")]
    Forbidden(String),
    #[error("this request was made by another site")]
    CrossSite,
    #[error("this sign-in has expired, or was started in another browser")]
    SignInExpired,
    #[error("this route's rate limit is used up")]
    RateLimited(Duration),
    #[error("too much has been asked of the operator")]
    Throttled(Duration),
    #[error("too many unknown credentials have been tried")]
    Guessing,
    #[error("this Gate is not open yet")]
    Closed,
    #[error("credentials cannot be checked at the moment")]
    Outage,
    #[error("too many audit events are waiting for the operator")]
    AuditFull,
    #[error("the server is shutting down")]
    ShuttingDown,
    #[error("the application is not answering")]
    BadGateway,
    #[error("the application took too long to answer")]
    Timeout,
}

impl Refusal {
    pub const ANONYMOUS: Self = Self::Denied(Denial::Anonymous);
    pub const NOT_FOUND: Self = Self::Denied(Denial::NotFound);

    pub fn status(&self) -> StatusCode {
        self.classify().0
    }

    /// The same word in the problem document, the access log and the metrics.
    pub fn code(&self) -> &'static str {
        self.classify().1
    }

    /// Whether the caller is at fault for who they are, so that trying again cannot help.
    pub fn is_about_access(&self) -> bool {
        matches!(self.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
    }

    pub fn is_dead(&self) -> bool {
        matches!(self, Self::Dead | Self::Unusable)
    }

    /// For a WebSocket's close frame.
    pub fn close_code(&self) -> u16 {
        match (self, self.status().as_u16()) {
            (Self::ShuttingDown, _) => 1001,
            (_, 429 | 503) => 1013,
            (_, 502 | 504) => 1011,
            _ => 1008,
        }
    }

    fn classify(&self) -> (StatusCode, &'static str) {
        match self {
            Self::Path(PathError::TooLong) => (StatusCode::URI_TOO_LONG, "too-large"),
            Self::Malformed(_) | Self::Invalid(_) | Self::Path(_) => (StatusCode::BAD_REQUEST, "malformed"),
            Self::HeadTooLarge => (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "too-large"),
            Self::BodyTooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
            Self::Method(_) => (StatusCode::METHOD_NOT_ALLOWED, "method-not-allowed"),
            Self::Denied(Denial::NotFound) => (StatusCode::NOT_FOUND, "not-found"),
            Self::Denied(Denial::Anonymous) => (StatusCode::UNAUTHORIZED, "no-credential"),
            Self::Dead | Self::Unusable => (StatusCode::UNAUTHORIZED, "dead-credential"),
            Self::Denied(Denial::Scope(_)) => (StatusCode::FORBIDDEN, "insufficient-scope"),
            Self::Denied(_) | Self::Forbidden(_) => (StatusCode::FORBIDDEN, "forbidden"),
            Self::CrossSite => (StatusCode::FORBIDDEN, "cross-site"),
            Self::SignInExpired => (StatusCode::BAD_REQUEST, "sign-in-expired"),
            Self::RateLimited(_) | Self::Throttled(_) => (StatusCode::TOO_MANY_REQUESTS, "rate-limited"),
            Self::Guessing => (StatusCode::TOO_MANY_REQUESTS, "guessing"),
            Self::Closed => (StatusCode::SERVICE_UNAVAILABLE, "gate-closed"),
            Self::Outage => (StatusCode::SERVICE_UNAVAILABLE, "outage"),
            Self::AuditFull => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
            Self::ShuttingDown => (StatusCode::SERVICE_UNAVAILABLE, "shutting-down"),
            Self::BadGateway => (StatusCode::BAD_GATEWAY, "application-down"),
            Self::Timeout => (StatusCode::GATEWAY_TIMEOUT, "application-timeout"),
        }
    }

    /// A gRPC status, a page or a problem document, whichever the caller can read.
    pub fn respond(&self, head: &Parts, gate: Option<&Gate>, trace: &TraceId) -> Response {
        if !request::is_grpc(head) {
            return self.respond_in_http(head, gate, trace);
        }
        let mut response = super::empty(StatusCode::OK);
        *response.headers_mut() = self.grpc_status();
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        response
    }

    pub fn respond_in_http(&self, head: &Parts, gate: Option<&Gate>, trace: &TraceId) -> Response {
        let mut response = if request::is_navigation(request::Headers::of(&head.headers)) {
            self.page().respond(self.status(), gate, trace)
        } else {
            self.problem(trace)
        };
        let headers = response.headers_mut();
        headers.extend(self.retry_after().map(|seconds| (RETRY_AFTER, seconds.into())));
        headers.extend(self.challenge().map(|challenge| (WWW_AUTHENTICATE, HeaderValue::from_static(challenge))));
        match self {
            Self::Method(allowed) => headers.insert(ALLOW, HeaderValue::from_static(allowed)),
            Self::Malformed(_) if head.version < Version::HTTP_2 => {
                headers.insert(CONNECTION, HeaderValue::from_static("close"))
            }
            _ => None,
        };
        response
    }

    pub fn problem(&self, trace: &TraceId) -> Response {
        let problem = json!({
            "type": format!("urn:wicket:problem:{}", self.code()),
            "title": self.status().canonical_reason(),
            "status": self.status().as_u16(),
            "detail": self.to_string(),
            "traceId": trace.as_str(),
        });
        super::with_body(self.status(), "application/problem+json", problem.to_string())
    }

    pub fn grpc_status(&self) -> HeaderMap {
        let code: u16 = match self.status().as_u16() {
            401 => 16,
            403 => 7,
            404 | 405 => 12,
            413 | 429 | 431 => 8,
            502 | 503 => 14,
            504 => 4,
            _ => 3,
        };
        let message = utf8_percent_encode(&self.to_string(), GRPC_ESCAPED).to_string();
        let mut status = HeaderMap::new();
        status.insert("grpc-status", code.into());
        status.insert("grpc-message", message.try_into().expect("the message is percent-encoded"));
        status
    }

    fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited(wait) | Self::Throttled(wait) => Some(wait.as_secs() + 1),
            Self::Guessing => Some(1),
            Self::Closed | Self::Outage => Some(5),
            _ => None,
        }
    }

    fn challenge(&self) -> Option<&'static str> {
        match self {
            Self::Denied(Denial::Anonymous) => Some(r#"Bearer realm="wicket""#),
            Self::Dead | Self::Unusable => Some(r#"Bearer realm="wicket", error="invalid_token""#),
            Self::Denied(Denial::Scope(_)) => Some(r#"Bearer realm="wicket", error="insufficient_scope""#),
            _ => None,
        }
    }

    fn page(&self) -> Page {
        let (heading, advice, action) = match (self, self.status().as_u16()) {
            (Self::SignInExpired, _) => ("Sign-in did not finish", "Check that cookies are allowed.", Action::SignIn),
            (_, 401) => ("Sign in to continue", "", Action::SignIn),
            (_, 403) => ("You do not have access", "Ask an administrator, or use another account.", Action::SignOut),
            (_, 404) => ("Page not found", "Check the address.", Action::Home),
            (_, 429) => ("Too many requests", "", Action::Wait(self.retry_after().unwrap_or(1))),
            (_, 502 | 504) => ("The application is unavailable", "It may be restarting.", Action::Retry),
            (_, 503) => ("Temporarily unavailable", "Nobody has been signed out.", Action::Retry),
            _ => ("This request cannot be served", "Check the address.", Action::Home),
        };
        let mut reason = self.to_string();
        if let Some(first) = reason.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        Page { heading, text: format!("{}. {advice}", reason.trim_end_matches('.')), action }
    }
}
