//! The controller's error, and the reasons that it can have.

use std::fmt::Display;

use wicket_authority::Error as AuthorityError;

/// Why a resource is not in effect, or a pod not admitted. One reason feeds the condition, the Event and the metric.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub reason: Reason,
    pub message: String,
}

/// The variants' names appear in conditions, Events and metric labels, so they must not change.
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
    SidecarsTooOld,
    ToolsNeedSidecar,
    RestrictionLost,
    PodsRefused,
    WorkloadConflict,
    Ineligible,
    TooLong,
    SelfApproved,
    Ended,
}

impl Reason {
    pub fn because(self, message: impl Display) -> Error {
        Error { reason: self, message: message.to_string() }
    }

    /// Whether the error can clear without a change to anything that the controller watches, so that a retry may
    /// succeed.
    pub(crate) fn is_retryable(self) -> bool {
        !matches!(
            self,
            Self::WrongNamespace
                | Self::Pending
                | Self::Denied
                | Self::Expired
                | Self::UsedUp
                | Self::Revoked
                | Self::WorkloadConflict
                | Self::Ineligible
                | Self::TooLong
                | Self::SelfApproved
                | Self::Ended
        )
    }
}

impl From<AuthorityError> for Error {
    fn from(error: AuthorityError) -> Self {
        let reason = match error {
            AuthorityError::Invalid(_) => Reason::Invalid,
            AuthorityError::Conflict(_) => Reason::Conflict,
            AuthorityError::NotFound(_) => Reason::NotFound,
            AuthorityError::Forbidden(_) => Reason::NotAllowed,
            _ => Reason::Unavailable,
        };
        reason.because(error)
    }
}

impl From<Error> for AuthorityError {
    fn from(Error { reason, message }: Error) -> Self {
        match reason {
            Reason::Unavailable => Self::Unavailable(message),
            Reason::NotFound => Self::NotFound(message),
            Reason::Conflict | Reason::SecretNotOwned => Self::Conflict(message),
            _ => Self::Invalid(message),
        }
    }
}

impl From<FieldError> for Error {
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
