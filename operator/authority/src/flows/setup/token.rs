//! The setup token, which alone opens setup.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use crate::authority::Authority;
use crate::keys::hashing;
use crate::model::clock::{HOUR, MINUTE};
use crate::model::secret::random_secret;
use crate::model::{Actor, AuditEvent, Client, Error, Limit, Result, SetupRefusal};
use crate::store::{SetupTokenState, Tx};

const SELECTOR_LENGTH: usize = 12;
const MIN_LENGTH: usize = 40;
const TRIES: Limit = Limit { name: "setup", attempts: 10, per: MINUTE };

/// It opens nothing until [`Authority::register_setup_token`] has seen it.
pub fn generate_setup_token() -> SecretString {
    format!("wks_{}", random_secret().expose_secret()).into()
}

fn selector_of(token: &str) -> &str {
    &token[..token.floor_char_boundary(SELECTOR_LENGTH)]
}

impl Authority {
    /// Makes this the one active token, for an hour, and closes a wizard that an earlier one opened.
    /// A token that has been registered before is left as it is.
    pub async fn register_setup_token(&self, token: &SecretString, issuer: &Actor) -> Result<()> {
        let token = token.expose_secret().trim();
        let finished = || Error::Forbidden(SetupRefusal::Finished.to_string());
        if !self.needs_setup().await? {
            return Err(finished());
        }
        if token.len() < MIN_LENGTH {
            return Err(Error::Invalid(format!("a setup token has at least {MIN_LENGTH} random characters")));
        }
        let selector = selector_of(token);
        if self.store.read()?.setup_token_hash(selector).await?.is_some() {
            return Ok(());
        }
        let hash = hashing::hash(token.into()).await?;
        let mut tx = self.store.write().await?;
        if tx.is_setup_finished().await? {
            return Err(finished());
        }
        if tx.setup_token_hash(selector).await?.is_none() {
            let expires_at = tx.now + HOUR;
            tx.deactivate_setup_tokens().await?;
            tx.insert_setup_token(selector, &hash, issuer.name.as_deref(), expires_at).await?;
            tx.audit(issuer, AuditEvent::new("setup_token.issued", "installation").with("expiresAt", expires_at))
                .await?;
        }
        tx.commit().await
    }

    /// Whether this token was registered, and its hour has passed.
    pub async fn has_setup_token_expired(&self, token: &SecretString) -> Result<bool> {
        let (mut db, selector) = (self.store.read()?, selector_of(token.expose_secret().trim()));
        let is_registered = db.setup_token_hash(selector).await?.is_some();
        Ok(is_registered && db.setup_token_state(selector).await?.expires_at <= db.now)
    }

    /// Refuses the token as setup would, and leaves a good one unused.
    pub async fn check_setup_token(&self, token: &str, client: &Client) -> Result<()> {
        let (tx, _) = self.verify_setup_token(token, client).await?;
        tx.commit().await
    }

    /// Checks the token, and returns its selector with a transaction in which it is still unused.
    pub(super) async fn verify_setup_token(&self, token: &str, client: &Client) -> Result<(Tx, String)> {
        let token = token.trim();
        let anonymous = Actor::anonymous(client.address);
        self.require_setup_mode().await?;
        self.attempt(TRIES, &anonymous).await?;
        let selector = selector_of(token);
        let hash = self.store.read()?.setup_token_hash(selector).await?;
        let matches = hashing::verify(token.into(), hash).await?;

        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        let refusal = if matches {
            why_unusable(&tx.setup_token_state(selector).await?, tx.now)
        } else {
            Some(SetupRefusal::WrongToken)
        };
        let Some(refusal) = refusal else { return Ok((tx, selector.to_owned())) };
        tx.audit(&anonymous, AuditEvent::new("setup_token.refused", "installation").with("reason", refusal)).await?;
        tx.commit().await?;
        Err(Error::Setup(refusal))
    }
}

impl Tx {
    pub(super) async fn consume_setup_token(&mut self, selector: &str, client: &Client) -> Result<()> {
        if !self.mark_setup_token_consumed(selector).await? {
            return Err(Error::Setup(SetupRefusal::ExpiredToken));
        }
        self.audit(&Actor::anonymous(client.address), AuditEvent::new("setup_token.consumed", "installation")).await
    }
}

fn why_unusable(token: &SetupTokenState, now: Timestamp) -> Option<SetupRefusal> {
    let is_reserved = token.reserved_until.is_some_and(|until| now < until);
    if token.is_consumed || is_reserved {
        Some(SetupRefusal::ConsumedToken)
    } else if !token.is_active || token.expires_at <= now {
        Some(SetupRefusal::ExpiredToken)
    } else {
        None
    }
}
