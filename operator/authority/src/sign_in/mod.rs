//! Signing in at a provider, and finding out later that someone no longer may.

mod admission;
mod identities;
mod recheck;
mod trip_limits;

use std::time::Duration;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

pub(crate) use admission::Newcomer;
pub use identities::PinnedIdentity;

use crate::adapters::{Challenge, Connection, Failure, Outcome, Profile, Tokens};
use crate::clock::{DAY, MINUTE};
use crate::credentials::SignIn;
use crate::providers::place;
use crate::secret::random_secret;
use crate::store::Tx;
use crate::upkeep::BATCH;
use crate::{Actor, AuditEvent, Authority, Client, Error, Issued, Limit, Origin, Resources, Result, digest_of};

const TIME_TO_SIGN_IN: Duration = Duration::from_secs(30 * 60);
/// How long a trip is remembered, and so how long the browser must keep its secret.
pub const SIGN_IN_MEMORY: Duration = DAY;
/// It is stored with the session, and indexed.
const MAX_PROVIDER_SESSION: usize = 2048;
const FAILED_CALLBACKS: Limit = Limit { name: "callback", attempts: 10, per: MINUTE };

/// Why someone goes to a provider.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Errand {
    /// Where the browser goes afterwards.
    pub next: String,
    /// The code of the invite that they carry.
    pub invite: Option<String>,
    /// The secret of the setup wizard in which they become the owner.
    pub wizard: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Trip {
    errand: Errand,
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

/// Why the person should try again. The audit log has the particulars.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setback {
    /// Unknown, used, too old, or begun in another browser.
    InvalidState,
    InvalidCode,
    AccessDenied,
    InvalidClient,
    InvalidResponse,
    GroupOverage,
}

pub struct Returned {
    /// Absent if the trip is unknown to this browser.
    pub errand: Option<Errand>,
    pub session: Result<Issued, Setback>,
}

impl Authority {
    /// A secret for a browser to keep in a cookie, which binds its trips to it.
    pub fn browser_secret() -> SecretString {
        random_secret()
    }

    /// The provider's address to send the browser to.
    pub async fn start_sign_in(
        &self,
        provider: &str,
        browser: &str,
        errand: Errand,
        client: &Client,
    ) -> Result<String> {
        let connection = self.connect(provider).await?;
        self.count_start(&errand, client).await?;
        let (state, trip) = (random_secret(), Trip { errand, challenge: Challenge::new() });
        let url = connection.authorization_url(state.expose_secret(), &trip.challenge).await;
        let url = url.map_err(|failure| provider_down(&connection, &failure))?;
        let state = digest_of(state.expose_secret());
        let sealed = self.vault.seal_json(&format!("sign_ins/{state}"), &trip)?;
        let mut tx = self.store.write().await?;
        tx.make_room_for_trip(&sealed).await?;
        let insert = "INSERT INTO sign_ins (state, browser, provider, sealed, created_at) VALUES ($1, $2, $3, $4, $5)";
        let insert = sql!(insert, state, digest_of(browser), provider, sealed, tx.now);
        tx.run(insert).await?;
        tx.commit().await?;
        Ok(url)
    }

    /// `browser` is every secret that the browser holds.
    pub async fn finish_sign_in(
        &self,
        resources: &dyn Resources,
        provider: &str,
        callback: &Callback,
        browser: &[String],
        client: &Client,
    ) -> Result<Returned> {
        let stranger = Actor::anonymous(client.address);
        self.require_attempts_left(FAILED_CALLBACKS, &stranger).await?;
        let fail = async |reason: &str| {
            tracing::info!(provider, reason, "a sign-in failed");
            self.attempt(FAILED_CALLBACKS, &stranger).await?;
            let event = AuditEvent::new("login.failed", place(provider)).with("method", "provider");
            self.record(&stranger, event.with("reason", reason)).await
        };
        let trip = match self.spend_trip(provider, callback.state.as_deref().unwrap_or_default(), browser).await? {
            Some((trip, true)) => trip,
            stale => {
                fail("the state is unknown, used or too old, or is another browser's").await?;
                return Ok(Returned {
                    errand: stale.map(|(trip, _)| trip.errand),
                    session: Err(Setback::InvalidState),
                });
            }
        };
        let connection = self.connect(provider).await?;
        let session = match ask_provider(&connection, callback, &trip.challenge).await {
            Ok((profile, tokens)) => {
                match self.let_in(resources, &connection, profile, &tokens, &trip.errand, client).await {
                    Err(Error::Forbidden(reason)) => return fail(&reason).await.and(Err(Error::Forbidden(reason))),
                    other => Ok(other?),
                }
            }
            Err(failure) => {
                let setback = match failure {
                    Failure::Down(_) => return Err(provider_down(&connection, &failure)),
                    Failure::Refused(_) if callback.error.is_some() => Setback::AccessDenied,
                    Failure::Refused(_) => Setback::InvalidCode,
                    Failure::Misconfigured(_) => Setback::InvalidClient,
                    Failure::Unusable(_) => Setback::InvalidResponse,
                    Failure::GroupOverage => Setback::GroupOverage,
                };
                fail(&failure.to_string()).await?;
                Err(setback)
            }
        };
        Ok(Returned { errand: Some(trip.errand), session })
    }

    /// This browser's trip, and whether this call is the one that may redeem it.
    async fn spend_trip(&self, provider: &str, state: &str, browser: &[String]) -> Result<Option<(Trip, bool)>> {
        let state = digest_of(state);
        let select = sql!("SELECT * FROM sign_ins WHERE state = $1 AND provider = $2", state, provider);
        let Some(row) = self.store.read()?.optional(select).await? else { return Ok(None) };
        let bound_to = row.get("browser")?;
        if !browser.iter().any(|secret| digest_of(secret) == bound_to) {
            return Ok(None);
        }
        let trip = self.vault.open_json(&format!("sign_ins/{state}"), &row.get::<String>("sealed")?)?;
        let mut tx = self.store.write().await?;
        let spend = "UPDATE sign_ins SET spent = 1 WHERE state = $1 AND spent = 0 AND created_at > $2";
        let spend = sql!(spend, state, tx.now - TIME_TO_SIGN_IN);
        let fresh = tx.run(spend).await? == 1;
        tx.commit().await?;
        Ok(Some((trip, fresh)))
    }

    async fn let_in(
        &self,
        resources: &dyn Resources,
        connection: &Connection,
        profile: Profile,
        tokens: &Tokens,
        errand: &Errand,
        client: &Client,
    ) -> Result<Issued> {
        let provider = &connection.provider;
        if profile.session.as_ref().is_some_and(|id| id.len() > MAX_PROVIDER_SESSION) {
            return Err(Error::Forbidden(format!("the provider's session id is over {MAX_PROVIDER_SESSION} bytes")));
        }
        let admitted_by = self.admit_person(resources, provider, &profile, errand, client).await?;
        let mut tx = self.store.write().await?;
        // The Member may have changed since they were admitted.
        let found = tx.find_person(provider, &profile).await?.ok_or_else(|| admission::stranger(provider, &profile))?;
        self.pin_identity(&mut tx, provider, &profile, &found, tokens, admitted_by).await?;
        let sign_in = SignIn {
            provider: Some(provider.name.clone()),
            provider_session: profile.session,
            ..SignIn::new(Origin::Provider)
        };
        let session = self.start_session(&mut tx, &found.member, sign_in, client).await?;
        tx.commit().await?;
        Ok(session)
    }
}

impl Tx {
    pub(crate) async fn prune_sign_ins(&mut self) -> Result<usize> {
        let forgotten: Timestamp = self.now - SIGN_IN_MEMORY;
        let prune = "DELETE FROM sign_ins WHERE state IN (SELECT state FROM sign_ins WHERE created_at < $1 LIMIT $2)";
        Ok(self.run(sql!(prune, forgotten, BATCH)).await? as usize)
    }
}

async fn ask_provider(
    connection: &Connection,
    callback: &Callback,
    challenge: &Challenge,
) -> Outcome<(Profile, Tokens)> {
    connection.check_callback_issuer(callback.iss.as_deref()).await?;
    let answered = |error: &str| format!("the provider answered {:?}", crate::audit::clip(error));
    let mut tokens = match (callback.error.as_deref(), &callback.code) {
        (None, Some(code)) => connection.exchange(code, challenge).await?,
        (None, None) => return Err(Failure::Refused("the callback has no code".to_owned())),
        (Some(error @ "access_denied"), _) => return Err(Failure::Refused(answered(error))),
        (Some(error @ ("server_error" | "temporarily_unavailable")), _) => return Err(Failure::Down(answered(error))),
        (Some(error), _) => return Err(Failure::Misconfigured(answered(error))),
    };
    Ok((connection.profile(&mut tokens, Some(&challenge.nonce)).await?, tokens))
}

/// The cause can name addresses inside the cluster, so it goes to the log alone.
fn provider_down(connection: &Connection, failure: &Failure) -> Error {
    tracing::warn!(provider = connection.provider.name, %failure, "a provider cannot be used");
    Error::ProviderDown(format!("{} is not answering as it should", connection.provider.title()))
}
