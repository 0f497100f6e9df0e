//! The portal's error type. It alone decides an error's status, headers and JSON form.

use std::time::Duration;

use axum::Json;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use wicket_authority::{Error, InvitePhase, SetupRefusal};
use wicket_link::TraceId;

pub(crate) type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub(crate) struct Problem {
    pub status: StatusCode,
    pub detail: String,
    /// The last part of the problem document's `type`, by which a client tells causes apart.
    pub kind: Option<&'static str>,
    /// Set on OAuth endpoints, which have an error shape of their own.
    pub oauth_error: Option<&'static str>,
    pub retry_after: Option<Duration>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), kind: None, oauth_error: None, retry_after: None }
    }

    pub fn of_kind(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }

    pub fn oauth(error: &'static str, description: impl Into<String>) -> Self {
        Self { oauth_error: Some(error), ..Self::new(StatusCode::BAD_REQUEST, description) }
    }

    /// Converts to an OAuth error. A refusal gets the code `error`; a limit or an outage keeps its status.
    pub fn into_oauth(self, error: &'static str) -> Self {
        match self.status {
            _ if self.oauth_error.is_some() => self,
            StatusCode::TOO_MANY_REQUESTS => Self { oauth_error: Some("slow_down"), ..self },
            StatusCode::PAYLOAD_TOO_LARGE => Self { oauth_error: Some("invalid_request"), ..self },
            StatusCode::SERVICE_UNAVAILABLE => Self { oauth_error: Some("temporarily_unavailable"), ..self },
            status if status.is_server_error() => Self { oauth_error: Some("server_error"), ..self },
            _ => Self::oauth(error, self.detail),
        }
    }

    pub fn to_json_response(&self, trace_id: &TraceId) -> Response {
        if let Some(error) = self.oauth_error {
            return Json(json!({"error": error, "error_description": self.detail})).into_response();
        }
        let document = json!({
            "type": self.kind.map_or_else(|| "about:blank".to_owned(), |kind| format!("urn:wicket:problem:{kind}")),
            "title": self.status.canonical_reason(),
            "status": self.status.as_u16(),
            "detail": self.detail,
            "traceId": trace_id.as_str(),
        });
        ([(CONTENT_TYPE, "application/problem+json")], Json(document)).into_response()
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Setup(SetupRefusal::Finished) => StatusCode::FORBIDDEN,
            Error::InviteClosed(_) => StatusCode::GONE,
            Error::OAuth(refusal) => return Self::oauth(refusal.code, &refusal.description),
            Error::ProviderDown(_) => StatusCode::BAD_GATEWAY,
            Error::Unauthenticated(_) | Error::SecondFactorRequired { .. } | Error::Setup(_) => {
                StatusCode::UNAUTHORIZED
            }
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Error::RateLimited { retry_after } => {
                let limited = Self::new(StatusCode::TOO_MANY_REQUESTS, error.to_string());
                return Self { retry_after: Some(*retry_after), ..limited };
            }
            Error::WrongKey | Error::Internal(_) => {
                tracing::error!(%error, "a request failed");
                return Self::new(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "something went wrong: the operator's log says what",
                );
            }
        };
        Self { kind: kind_of(&error), ..Self::new(status, error.to_string()) }
    }
}

fn kind_of(error: &Error) -> Option<&'static str> {
    Some(match error {
        Error::SecondFactorRequired { wrong_code: false, .. } => "totp-required",
        Error::SecondFactorRequired { wrong_code: true, .. } => "totp-wrong",
        Error::Setup(SetupRefusal::WrongToken) => "setup-token-wrong",
        Error::Setup(SetupRefusal::ExpiredToken) => "setup-token-expired",
        Error::Setup(SetupRefusal::ConsumedToken) => "setup-token-consumed",
        Error::Setup(SetupRefusal::Finished) => "setup-finished",
        Error::InviteClosed(InvitePhase::Expired) => "invite-expired",
        Error::InviteClosed(InvitePhase::UsedUp) => "invite-used-up",
        Error::InviteClosed(InvitePhase::Revoked) => "invite-revoked",
        _ => return None,
    })
}

/// Sets only the status and headers. The `render_problem` middleware adds the body, which depends on the client.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = self.status.into_response();
        if let Some(wait) = self.retry_after {
            response.headers_mut().insert(RETRY_AFTER, wait.as_secs().into());
        }
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = match self.kind {
                Some("invalid-token") => r#"Bearer realm="wicket", error="invalid_token""#,
                _ => r#"Bearer realm="wicket""#,
            };
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        }
        response.extensions_mut().insert(self);
        response
    }
}
