//! Signing in at a provider, and finding out later that someone no longer may.

mod admission;
mod limits;
mod recheck;

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use self::admission::not_a_member;
use crate::authority::Authority;
use crate::credentials::SignIn;
use crate::idp::{Challenge, Connection, IdpError, IdpResult, Profile, Tokens};
use crate::model::clock::{DAY, MINUTE};
use crate::model::names::truncate;
use crate::model::secret::{digest_of, random_secret};
use crate::model::{Actor, AuditEvent, Client, Error, Issued, Limit, Origin, Resources, Result, provider_target};
use crate::store::StoredSignIn;

const SIGN_IN_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// How long a started sign-in is stored, and so how long the browser must keep its secret.
pub const SIGN_IN_RETENTION: Duration = DAY;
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

#[derive(Serialize, Deserialize)]
struct PendingSignIn {
    /// The stored name is part of the format.
    #[serde(rename = "errand")]
    intent: SignInIntent,
    challenge: Challenge,
}

/// The query with which a provider sends the browser back.
#[derive(Default, Deserialize)]
pub struct Callback {
    pub state: Option<String>,
    pub code: Option<String>,
    pub error: Option<String>,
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
    /// A secret for a browser to keep in a cookie, which binds its sign-ins to it.
    pub fn browser_secret() -> SecretString {
        random_secret()
    }

    /// The provider's address to send the browser to.
    pub async fn start_sign_in(
        &self,
        provider: &str,
        browser: &str,
        intent: SignInIntent,
        client: &Client,
    ) -> Result<String> {
        let connection = self.connect(provider).await?;
        self.rate_limit_sign_in(&intent, client).await?;
        let state = random_secret();
        let pending = PendingSignIn { intent, challenge: Challenge::new() };
        let url = connection.authorization_url(state.expose_secret(), &pending.challenge).await;
        let url = url.map_err(|failure| provider_down(&connection, &failure))?;
        let state = digest_of(state.expose_secret());
        let sealed = self.vault.seal_json(&format!("sign_ins/{state}"), &pending)?;
        let mut tx = self.store.write().await?;
        tx.evict_oldest_sign_ins(&sealed).await?;
        tx.insert_sign_in(&state, provider, &StoredSignIn { browser: digest_of(browser), sealed }).await?;
        tx.commit().await?;
        Ok(url)
    }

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
        let session = match fetch_profile(&connection, callback, &pending.challenge).await {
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
                    IdpError::Refused(_) if callback.error.is_some() => SignInFailure::AccessDenied,
                    IdpError::Refused(_) => SignInFailure::InvalidCode,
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

    /// This browser's pending sign-in, and whether this call is the one that may redeem it.
    async fn consume_sign_in_state(
        &self,
        provider: &str,
        state: &str,
        browser: &[String],
    ) -> Result<Option<(PendingSignIn, bool)>> {
        let state = digest_of(state);
        let Some(stored) = self.store.read()?.stored_sign_in(&state, provider).await? else { return Ok(None) };
        if !browser.iter().any(|secret| digest_of(secret) == stored.browser) {
            return Ok(None);
        }
        let pending = self.vault.open_json(&format!("sign_ins/{state}"), &stored.sealed)?;
        let mut tx = self.store.write().await?;
        let fresh = tx.mark_sign_in_spent(&state, SIGN_IN_TIMEOUT).await?;
        tx.commit().await?;
        Ok(Some((pending, fresh)))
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
        let admitted_by = self.ensure_member(resources, provider, &profile, intent, client).await?;
        let mut tx = self.store.write().await?;
        // The Member may have changed since they were admitted.
        let mut found =
            tx.find_member_by_profile(provider, &profile).await?.ok_or_else(|| not_a_member(provider, &profile))?;
        if let Some(admitted_by) = admitted_by {
            found.admitted_by = admitted_by;
        }
        tx.pin_identity(&self.vault, provider, &profile, &found, tokens).await?;
        let sign_in = SignIn {
            provider: Some(provider.name.clone()),
            provider_session: profile.session,
            ..SignIn::new(Origin::Provider)
        };
        let session = tx.start_session(&self.settings, &found.member, sign_in, client).await?;
        tx.commit().await?;
        Ok(session)
    }
}

async fn fetch_profile(
    connection: &Connection,
    callback: &Callback,
    challenge: &Challenge,
) -> IdpResult<(Profile, Tokens)> {
    connection.check_callback_issuer(callback.iss.as_deref()).await?;
    let answered = |error: &str| format!("the provider answered {:?}", truncate(error));
    let mut tokens = match (callback.error.as_deref(), &callback.code) {
        (None, Some(code)) => connection.exchange(code, challenge).await?,
        (None, None) => return Err(IdpError::Refused("the callback has no code".to_owned())),
        (Some(error @ "access_denied"), _) => return Err(IdpError::Refused(answered(error))),
        (Some(error @ ("server_error" | "temporarily_unavailable")), _) => return Err(IdpError::Down(answered(error))),
        (Some(error), _) => return Err(IdpError::Misconfigured(answered(error))),
    };
    Ok((connection.profile(&mut tokens, Some(&challenge.nonce)).await?, tokens))
}

/// The cause can name addresses inside the cluster, so it goes to the log alone.
fn provider_down(connection: &Connection, failure: &IdpError) -> Error {
    tracing::warn!(provider = connection.provider.name, %failure, "a provider cannot be used");
    Error::ProviderDown(format!("{} is not answering as it should", connection.provider.title()))
}
