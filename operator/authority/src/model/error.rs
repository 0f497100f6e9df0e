use std::time::Duration;

use super::invite::InvitePhase;
use super::oauth_client::OAuthError;
use super::setup::SetupRefusal;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Every message is fit to show to whoever made the call, except [`Error::Internal`]'s.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No credential, a dead one or a wrong password.
    #[error("{0}")]
    Unauthenticated(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Invalid(String),
    #[error("too many attempts: try again in {} seconds", retry_after.as_secs())]
    RateLimited { retry_after: Duration },
    /// The password was right. `ticket` stands for it in [`crate::Authority::second_factor_login`].
    #[error("{}", if *wrong_code { "that code is wrong, or has been used" } else { "a code from your authenticator app is needed" })]
    SecondFactorRequired { ticket: secrecy::SecretString, wrong_code: bool },
    #[error(transparent)]
    Setup(SetupRefusal),
    #[error(transparent)]
    InviteClosed(InvitePhase),
    #[error(transparent)]
    OAuth(#[from] OAuthError),
    #[error("{0}")]
    ProviderDown(String),
    /// The database or the Kubernetes API cannot answer now. Trying again may work.
    #[error("{0}")]
    Unavailable(String),
    #[error(
        "the encryption key is not the one that this database was sealed with: restore that key, or list it as a previous key"
    )]
    WrongKey,
    #[error("{0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn invalid_credential() -> Self {
        Self::Unauthenticated("the credential is unknown, expired or revoked".to_owned())
    }
}
