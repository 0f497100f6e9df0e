use std::fmt::Display;

use wicket_authority::Error;

/// Why a resource is not in effect, or a pod not admitted. One reason feeds the condition, the Event and the metric.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub reason: Reason,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Invalid,
    WrongNamespace,
    NotAllowed,
    Conflict,
    NotFound,
    Unavailable,
    SecretMissing,
    SecretNotOwned,
    ProviderUnreachable,
    UrlTaken,
    CaptureForbidden,
    Exposed,
    UnguardedPods,
    PortUnavailable,
    Unsigned,
    Pending,
    Denied,
    Expired,
    UsedUp,
    Revoked,
}

impl Reason {
    pub fn because(self, message: impl Display) -> Fault {
        Fault { reason: self, message: message.to_string() }
    }

    /// Whether it can pass without anything that the controller watches having changed.
    pub(crate) fn may_pass(self) -> bool {
        !matches!(
            self,
            Self::WrongNamespace | Self::Pending | Self::Denied | Self::Expired | Self::UsedUp | Self::Revoked
        )
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let reason = match error {
            Error::Invalid(_) => Reason::Invalid,
            Error::Conflict(_) => Reason::Conflict,
            Error::NotFound(_) => Reason::NotFound,
            Error::Forbidden(_) => Reason::NotAllowed,
            _ => Reason::Unavailable,
        };
        reason.because(error)
    }
}

impl From<Fault> for Error {
    fn from(Fault { reason, message }: Fault) -> Self {
        match reason {
            Reason::Unavailable => Self::Unavailable(message),
            Reason::NotFound => Self::NotFound(message),
            Reason::Conflict | Reason::SecretNotOwned => Self::Conflict(message),
            _ => Self::Invalid(message),
        }
    }
}

impl From<FieldError> for Fault {
    fn from(error: FieldError) -> Self {
        Reason::Invalid.because(error)
    }
}

/// A problem with one field of a resource.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct FieldError {
    /// Such as `spec.routes[2].path`.
    pub field: String,
    pub problem: String,
}

impl FieldError {
    pub(crate) fn new(field: impl Into<String>, problem: impl Display) -> Self {
        Self { field: field.into(), problem: problem.to_string() }
    }
}
