//! Signing in at a provider, and finding out later that someone no longer may.

mod admission;
mod limits;
mod logout;
mod pending;
mod recheck;
mod recheck_answers;

use serde::{Deserialize, Serialize};

use self::admission::not_a_member;
use self::pending::PendingSignIn;
pub use self::pending::SIGN_IN_RETENTION;
use crate::authority::Authority;
use crate::credentials::SignIn;
use crate::flows::sign_up::NewAccount;
use crate::idp::{Connection, IdpError, IdpResult, Profile, Tokens};
use crate::model::clock::MINUTE;
use crate::model::names::truncate;
use crate::model::{Actor, AuditEvent, Client, Error, Issued, Limit, Origin, Resources, Result, provider_target};

/// It is stored with the session, and indexed.
const MAX_PROVIDER_SESSION: usize = 2048;
const FAILED_CALLBACKS: Limit = Limit { name: "callback", attempts: 10, per: MINUTE };

/// What to do once a sign-in at a provider has succeeded.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SignInIntent {
    /// Where the browser goes afterwards.
    pub next: String,
    /// The code of the invite that they carry.
    pub invite: Option<String>,
    /// The secret of the setup wizard in which they become the owner.
    pub wizard: Option<String>,
}

/// The query with which a provider sends the browser back.
#[derive(Default, Deserialize)]
pub struct Callback {
    pub state: Option<String>,
    pub code: Option<String>,
    pub error: Option<String>,
    pub error_description: Option<String>,
    pub iss: Option<String>,
}

/// Why a sign-in failed, as shown to the person. The audit log has the details.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SignInFailure {
    /// Unknown, used, too old, or begun in another browser.
    InvalidState,
    InvalidCode,
    AccessDenied,
    InvalidClient,
    InvalidResponse,
    GroupOverage,
}

pub struct SignInOutcome {
    /// Absent if this browser did not start the sign-in.
    pub intent: Option<SignInIntent>,
    pub session: Result<Issued, SignInFailure>,
}

impl Authority {
    /// `browser` is every secret that the browser holds.
    pub async fn complete_sign_in(
        &self,
        resources: &dyn Resources,
        provider: &str,
        callback: &Callback,
        browser: &[String],
        client: &Client,
    ) -> Result<SignInOutcome> {
        let anonymous = Actor::anonymous(client.address);
        self.require_attempts_left(FAILED_CALLBACKS, &anonymous).await?;
        let fail = async |reason: &str| {
            tracing::info!(provider, reason, "a sign-in failed");
            self.attempt(FAILED_CALLBACKS, &anonymous).await?;
            let event = AuditEvent::new("login.failed", provider_target(provider)).with("method", "provider");
            self.record(&anonymous, event.with("reason", reason)).await
        };
        let state = callback.state.as_deref().unwrap_or_default();
        let pending = match self.consume_sign_in_state(provider, state, browser).await? {
            Some((pending, true)) => pending,
            stale => {
                fail("the state is unknown, used or too old, or is another browser's").await?;
                let intent = stale.map(|(pending, _)| pending.intent);
                return Ok(SignInOutcome { intent, session: Err(SignInFailure::InvalidState) });
            }
        };
        let connection = self.connect(provider).await?;
        let session = match fetch_profile(&connection, callback, &pending).await {
            Ok((profile, tokens)) => {
                let started =
                    self.start_provider_session(resources, &connection, profile, &tokens, &pending.intent, client);
                match started.await {
                    Err(Error::Forbidden(reason)) => {
                        fail(&reason).await?;
                        return Err(Error::Forbidden(reason));
                    }
                    other => Ok(other?),
                }
            }
            Err(failure) => {
                let shown = match failure {
                    IdpError::Down(_) => return Err(provider_down(&connection, &failure)),
                    IdpError::Refused(..) if callback.error.is_some() => SignInFailure::AccessDenied,
                    IdpError::Refused(..) => SignInFailure::InvalidCode,
                    IdpError::Misconfigured(_) => SignInFailure::InvalidClient,
                    IdpError::Unusable(_) => SignInFailure::InvalidResponse,
                    IdpError::GroupOverage => SignInFailure::GroupOverage,
                };
                fail(&failure.to_string()).await?;
                Err(shown)
            }
        };
        Ok(SignInOutcome { intent: Some(pending.intent), session })
    }

    async fn start_provider_session(
        &self,
        resources: &dyn Resources,
        connection: &Connection,
        profile: Profile,
        tokens: &Tokens,
        intent: &SignInIntent,
        client: &Client,
    ) -> Result<Issued> {
        let provider = &connection.provider;
        if profile.session.as_ref().is_some_and(|id| id.len() > MAX_PROVIDER_SESSION) {
            return Err(Error::Forbidden(format!("the provider's session id is over {MAX_PROVIDER_SESSION} bytes")));
        }
        let known = self.store.read()?.find_member_by_profile(provider, &profile).await?;
        let account = NewAccount { provider, profile: &profile, client };
        let admitted_by = self.ensure_member(resources, &account, known.as_ref(), intent).await?;
        let mut tx = self.store.write().await?;
        // The Member may have changed since they were admitted.
        let mut found =
            tx.find_member_by_profile(provider, &profile).await?.ok_or_else(|| not_a_member(provider, &profile))?;
        if let Some(admitted_by) = admitted_by {
            found.admitted_by = admitted_by;
        }
        tx.pin_identity(&self.vault, provider, &profile, &found, tokens).await?;
        if known.is_none() {
            tx.mark_made_member(provider, &profile.subject).await?;
        }
        let sign_in = SignIn {
            provider: Some(provider.name.clone()),
            provider_session: profile.session.clone(),
            ..SignIn::new(Origin::Provider)
        };
        let session = tx.start_session(&self.settings, &found.member, sign_in, client).await?;
        tx.set_grant_session(provider, &profile.subject, &session.credential.id).await?;
        tx.commit().await?;
        if let Err(error) = self.copy_profiles(resources, Some(&found.member.id)).await {
            tracing::warn!(%error, member = found.member.name, "could not copy an email or a name from the provider");
        }
        Ok(session)
    }
}

async fn fetch_profile(
    connection: &Connection,
    callback: &Callback,
    pending: &PendingSignIn,
) -> IdpResult<(Profile, Tokens)> {
    connection.check_callback_issuer(callback.iss.as_deref()).await?;
    let answered = |error: &str| match &callback.error_description {
        Some(description) => format!("the provider answered {:?}: {:?}", truncate(error), truncate(description)),
        None => format!("the provider answered {:?}", truncate(error)),
    };
    let mut tokens = match (callback.error.as_deref(), &callback.code) {
        (None, Some(code)) => connection.exchange(code, &pending.challenge).await?,
        (None, None) => return Err(IdpError::refused("the callback has no code")),
        (Some(error @ "access_denied"), _) => return Err(IdpError::refused(answered(error))),
        (Some(error @ ("server_error" | "temporarily_unavailable")), _) => return Err(IdpError::Down(answered(error))),
        (Some(error), _) => return Err(IdpError::Misconfigured(answered(error))),
    };
    tokens.lacks_groups_scope = pending.options.left_out().contains(&"groups");
    Ok((connection.profile(&mut tokens, Some(&pending.challenge.nonce)).await?, tokens))
}

/// The cause can name addresses inside the cluster, so it goes to the log alone.
fn provider_down(connection: &Connection, failure: &IdpError) -> Error {
    tracing::warn!(provider = connection.provider.name, %failure, "a provider cannot be used");
    Error::ProviderDown(format!("{} is not answering as it should", connection.provider.title()))
}
