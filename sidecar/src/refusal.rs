//! Every way in which a request can fail, with the status, code and headers that each one gets.

use std::time::Duration;

use http::{HeaderMap, StatusCode};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use wicket_link::{Denial, PathError, ToolDenial};

const GRPC_ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

#[derive(Clone, Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Path(#[from] PathError),
    #[error("the request's headers are larger than {0} bytes")]
    HeadTooLarge(usize),
    #[error("the request's body is larger than {0} bytes")]
    BodyTooLarge(usize),
    #[error("the request's body did not arrive within {} seconds", .0.as_secs())]
    BodyTimeout(Duration),
    /// An MCP request that the server might read differently.
    #[error("{0}")]
    Unreadable(&'static str),
    #[error("the header {0} disagrees with the request's body")]
    HeaderMismatch(&'static str),
    #[error("the tool {} {}", .0.tool, .0.denial)]
    Tool(Box<RefusedTool>),
    #[error("this address takes only {0}")]
    MethodNotAllowed(&'static str),
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("the credential is unknown, expired or revoked")]
    InvalidCredential,
    /// Issued by Wicket, but not valid at this Gate or at this time. The caller cannot tell it from [`Self::InvalidCredential`].
    #[error("the credential is unknown, expired or revoked")]
    UnusableCredential,
    #[error("{0}")]
    Forbidden(String),
    /// Its caller can ask for the group that they lack, at this address.
    #[error("{reason}")]
    Requestable { reason: Box<str>, address: Box<str> },
    /// A JWT that stands for no Member here.
    #[error("{0}")]
    WorkloadRejected(String),
    /// A workload whose Member is known, and does not give it this Gate.
    #[error("{0}")]
    WorkloadForbidden(String),
    #[error("this request was made by another site")]
    CrossSite,
    #[error("this sign-in has expired, or was started in another browser")]
    SignInExpired,
    #[error("this route's rate limit is used up")]
    RateLimited(Duration),
    #[error("too much has been asked of the operator")]
    OperatorRateLimited(Duration),
    #[error("too many unknown credentials have been tried")]
    TooManyAttempts,
    #[error("this Gate is not open yet")]
    GateClosed,
    #[error("credentials cannot be checked at the moment")]
    Outage,
    #[error("too many audit events are waiting for the operator")]
    AuditFull,
    #[error("too many requests are in flight")]
    Overloaded,
    #[error("the server is shutting down")]
    ShuttingDown,
    #[error("the application is not answering")]
    BadGateway,
    #[error("the application's list of tools cannot be filtered: {0}")]
    BadToolList(&'static str),
    #[error("the application took too long to answer")]
    GatewayTimeout,
}

#[derive(Clone, Debug)]
pub struct RefusedTool {
    pub tool: String,
    pub denial: ToolDenial,
}

impl Refusal {
    pub const ANONYMOUS: Self = Self::Denied(Denial::Anonymous);
    pub const BROKEN_BODY: Self = Self::Malformed("the request's body is broken off or malformed");
    pub const NOT_FOUND: Self = Self::Denied(Denial::NotFound);

    pub fn of_tool(tool: &str, denial: ToolDenial) -> Self {
        Self::Tool(Box::new(RefusedTool { tool: tool.to_owned(), denial }))
    }

    pub fn status(&self) -> StatusCode {
        self.classify().0
    }

    /// The same word in the problem document, the access log and the metrics.
    pub fn code(&self) -> &'static str {
        self.classify().1
    }

    /// Whether authentication or authorization failed, so that trying again cannot help.
    pub fn is_access_denied(&self) -> bool {
        matches!(self.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
    }

    pub fn is_invalid_credential(&self) -> bool {
        matches!(self, Self::InvalidCredential | Self::UnusableCredential | Self::WorkloadRejected(_))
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
            Self::Unreadable(_) | Self::HeaderMismatch(_) => (StatusCode::BAD_REQUEST, "malformed"),
            Self::BodyTimeout(_) => (StatusCode::REQUEST_TIMEOUT, "body-timeout"),
            Self::Tool(refused) => match refused.denial {
                ToolDenial::Anonymous => (StatusCode::UNAUTHORIZED, "no-credential"),
                ToolDenial::Scopes(_) => (StatusCode::FORBIDDEN, "insufficient-scope"),
                _ => (StatusCode::FORBIDDEN, "tool-forbidden"),
            },
            Self::HeadTooLarge(_) => (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "too-large"),
            Self::BodyTooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
            Self::MethodNotAllowed(_) => (StatusCode::METHOD_NOT_ALLOWED, "method-not-allowed"),
            Self::Denied(Denial::NotFound) => (StatusCode::NOT_FOUND, "not-found"),
            Self::Denied(Denial::Anonymous) => (StatusCode::UNAUTHORIZED, "no-credential"),
            Self::InvalidCredential | Self::UnusableCredential | Self::WorkloadRejected(_) => {
                (StatusCode::UNAUTHORIZED, "dead-credential")
            }
            Self::Denied(Denial::Scope(_)) => (StatusCode::FORBIDDEN, "insufficient-scope"),
            Self::Denied(_) | Self::Forbidden(_) | Self::Requestable { .. } | Self::WorkloadForbidden(_) => {
                (StatusCode::FORBIDDEN, "forbidden")
            }
            Self::CrossSite => (StatusCode::FORBIDDEN, "cross-site"),
            Self::SignInExpired => (StatusCode::BAD_REQUEST, "sign-in-expired"),
            Self::RateLimited(_) | Self::OperatorRateLimited(_) => (StatusCode::TOO_MANY_REQUESTS, "rate-limited"),
            Self::TooManyAttempts => (StatusCode::TOO_MANY_REQUESTS, "guessing"),
            Self::GateClosed => (StatusCode::SERVICE_UNAVAILABLE, "gate-closed"),
            Self::Outage => (StatusCode::SERVICE_UNAVAILABLE, "outage"),
            Self::AuditFull | Self::Overloaded => (StatusCode::SERVICE_UNAVAILABLE, "overloaded"),
            Self::ShuttingDown => (StatusCode::SERVICE_UNAVAILABLE, "shutting-down"),
            Self::BadGateway => (StatusCode::BAD_GATEWAY, "application-down"),
            Self::BadToolList(_) => (StatusCode::BAD_GATEWAY, "bad-tool-list"),
            Self::GatewayTimeout => (StatusCode::GATEWAY_TIMEOUT, "application-timeout"),
        }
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

    /// In seconds.
    pub fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited(wait) | Self::OperatorRateLimited(wait) => Some(wait.as_secs() + 1),
            Self::TooManyAttempts | Self::Overloaded => Some(1),
            Self::GateClosed | Self::Outage => Some(5),
            _ => None,
        }
    }

    /// The value of `WWW-Authenticate`.
    pub fn challenge(&self) -> Option<&'static str> {
        match self.code() {
            "no-credential" => Some(r#"Bearer realm="wicket""#),
            "dead-credential" => Some(r#"Bearer realm="wicket", error="invalid_token""#),
            "insufficient-scope" => Some(r#"Bearer realm="wicket", error="insufficient_scope""#),
            _ => None,
        }
    }
}
