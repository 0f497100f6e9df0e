//! The operator's side of the setup token: it generates one, or registers the one that it finds in the Secret.

use secrecy::ExposeSecret;
use tokio::time::sleep;
use wicket_authority::{Actor, generate_setup_token};

use super::Controller;
use crate::setup_token::{FINISHED, ISSUED_BY_KEY, OWNER, POLL, REGISTERED_KEY, TOKEN_KEY, put_key, token_digest};
use crate::{Error, Owner, SETUP_TOKEN_SECRET};

impl Controller {
    /// Offers a setup token in the Secret until it expires, and returns once the installation is set up.
    pub(super) async fn maintain_setup_token(&self) {
        loop {
            match self.sync_setup_token().await {
                Ok(false) => return,
                Ok(true) => {}
                Err(error) => tracing::debug!(%error, "could not offer the setup token"),
            }
            sleep(POLL).await;
        }
    }

    /// Returns whether the installation still needs to be set up.
    async fn sync_setup_token(&self) -> Result<bool, Error> {
        let (secrets, namespace) = (self.backend.secrets(), &self.policy.namespace);
        let needs_setup = self.authority.needs_setup().await?;
        let data = secrets.secret(namespace, SETUP_TOKEN_SECRET).await?.unwrap_or_default().data;
        let text = |key: &str| data.get(key).map(ExposeSecret::expose_secret);
        match data.get(TOKEN_KEY) {
            _ if !needs_setup && text(REGISTERED_KEY) == Some(FINISHED) => {}
            _ if !needs_setup => {
                secrets.delete_secret(namespace, SETUP_TOKEN_SECRET, &Owner::named(OWNER)).await?;
                put_key(secrets, namespace, REGISTERED_KEY, &FINISHED.into()).await?;
            }
            None => {
                // Registered first, so that it works as soon as anyone can read it.
                let token = generate_setup_token();
                self.authority.register_setup_token(&token, &Actor::SYSTEM).await?;
                put_key(secrets, namespace, TOKEN_KEY, &token).await?;
            }
            // An empty key, unlike a missing one, does not ask for a new token.
            Some(token) if token.expose_secret().is_empty() => {}
            Some(token) if self.authority.has_setup_token_expired(token).await? => {
                put_key(secrets, namespace, TOKEN_KEY, &"".into()).await?;
            }
            Some(token) => {
                let issuer = text(ISSUED_BY_KEY).map_or(Actor::SYSTEM, |name| Actor::named(name, None));
                self.authority.register_setup_token(token, &issuer).await?;
                if text(REGISTERED_KEY) != Some(&token_digest(token)) {
                    put_key(secrets, namespace, REGISTERED_KEY, &token_digest(token).into()).await?;
                }
            }
        }
        Ok(needs_setup)
    }
}
