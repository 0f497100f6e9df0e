//! Starts a sign-in, and keeps it until the provider sends the browser back.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use wicket_link::Digest;

use super::{Callback, SignInIntent, provider_down};
use crate::authority::Authority;
use crate::idp::{AuthorizeOptions, Challenge, Connection};
use crate::model::clock::DAY;
use crate::model::secret::{digest_of, random_secret};
use crate::model::{Client, Result};
use crate::store::StoredSignIn;

const SIGN_IN_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// How long a started sign-in is stored, and so how long the browser must keep its secret.
pub const SIGN_IN_RETENTION: Duration = DAY;

#[derive(Serialize, Deserialize)]
pub(super) struct PendingSignIn {
    /// The stored name is part of the format.
    #[serde(rename = "errand")]
    pub intent: SignInIntent,
    pub challenge: Challenge,
    #[serde(default)]
    pub options: AuthorizeOptions,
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
        self.start_sign_in_with(provider, browser, intent, client, false).await
    }

    /// As [`Authority::start_sign_in`]. With `choose_account`, the provider lets the person choose another account.
    pub async fn start_sign_in_with(
        &self,
        provider: &str,
        browser: &str,
        intent: SignInIntent,
        client: &Client,
        choose_account: bool,
    ) -> Result<String> {
        let connection = self.connect(provider).await?;
        self.rate_limit_sign_in(&intent, client).await?;
        self.store_sign_in(&connection, digest_of(browser), intent, AuthorizeOptions::new(choose_account)).await
    }

    /// If the provider has refused a scope that a sign-in can do without, the address at which to try again.
    pub async fn retry_sign_in(
        &self,
        provider: &str,
        callback: &Callback,
        browser: &[String],
    ) -> Result<Option<String>> {
        if callback.error.as_deref() != Some("invalid_scope") {
            return Ok(None);
        }
        let state = digest_of(callback.state.as_deref().unwrap_or_default());
        let Some((pending, browser)) = self.pending_sign_in(provider, &state, browser).await? else { return Ok(None) };
        let connection = self.connect(provider).await?;
        let fewer = connection.with_fewer_scopes(pending.options).await;
        let Some(options) = fewer.map_err(|failure| provider_down(&connection, &failure))? else { return Ok(None) };
        if !self.spend_sign_in(&state).await? {
            return Ok(None);
        }
        let without = options.left_out().join(" ");
        tracing::warn!(
            provider,
            without,
            "the provider refuses a scope: trying with fewer. Set spec.scopes to spare this redirect"
        );
        self.store_sign_in(&connection, browser, pending.intent, options).await.map(Some)
    }

    async fn store_sign_in(
        &self,
        connection: &Connection,
        browser: Digest,
        intent: SignInIntent,
        options: AuthorizeOptions,
    ) -> Result<String> {
        let state = random_secret();
        let pending = PendingSignIn { intent, challenge: Challenge::new(), options };
        let url = connection.authorization_url(state.expose_secret(), &pending.challenge, options).await;
        let url = url.map_err(|failure| provider_down(connection, &failure))?;
        let state = digest_of(state.expose_secret());
        let sealed = self.vault.seal_json(&format!("sign_ins/{state}"), &pending)?;
        let mut tx = self.store.write().await?;
        tx.evict_oldest_sign_ins(&sealed).await?;
        tx.insert_sign_in(&state, &connection.provider.name, &StoredSignIn { browser, sealed }).await?;
        tx.commit().await?;
        Ok(url)
    }

    /// This browser's pending sign-in, and whether this call is the one that may redeem it.
    pub(super) async fn consume_sign_in_state(
        &self,
        provider: &str,
        state: &str,
        browser: &[String],
    ) -> Result<Option<(PendingSignIn, bool)>> {
        let state = digest_of(state);
        let Some((pending, _)) = self.pending_sign_in(provider, &state, browser).await? else { return Ok(None) };
        Ok(Some((pending, self.spend_sign_in(&state).await?)))
    }

    /// With the digest of the browser's secret that it is bound to.
    async fn pending_sign_in(
        &self,
        provider: &str,
        state: &Digest,
        browser: &[String],
    ) -> Result<Option<(PendingSignIn, Digest)>> {
        let Some(stored) = self.store.read()?.stored_sign_in(state, provider).await? else { return Ok(None) };
        if !browser.iter().any(|secret| digest_of(secret) == stored.browser) {
            return Ok(None);
        }
        Ok(Some((self.vault.open_json(&format!("sign_ins/{state}"), &stored.sealed)?, stored.browser)))
    }

    /// Whether it was still unused, and in time.
    async fn spend_sign_in(&self, state: &Digest) -> Result<bool> {
        let mut tx = self.store.write().await?;
        let fresh = tx.mark_sign_in_spent(state, SIGN_IN_TIMEOUT).await?;
        tx.commit().await?;
        Ok(fresh)
    }
}
