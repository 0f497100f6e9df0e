//! The operator's side of the setup token: it generates one, or registers the one that it finds in the Secret.

use secrecy::ExposeSecret;
use tokio::time::sleep;
use wicket_authority::{Actor, generate_setup_token};

use super::Controller;
use crate::setup_token::{FINISHED, ISSUED_BY, OWNER, POLL, REGISTERED, TOKEN, put, receipt};
use crate::{Fault, Owner, SETUP_TOKEN_SECRET};

impl Controller {
    /// Ends once the installation is set up.
    pub(super) async fn keep_setup_token(&self) {
        loop {
            match self.offer_setup_token().await {
                Ok(false) => return,
                Ok(true) => {}
                Err(error) => tracing::debug!(%error, "could not offer the setup token"),
            }
            sleep(POLL).await;
        }
    }

    async fn offer_setup_token(&self) -> Result<bool, Fault> {
        let (secrets, namespace) = (self.backend.secrets(), &self.policy.namespace);
        let needs_setup = self.authority.needs_setup().await?;
        let data = secrets.secret(namespace, SETUP_TOKEN_SECRET).await?.unwrap_or_default().data;
        let text = |key: &str| data.get(key).map(ExposeSecret::expose_secret);
        match data.get(TOKEN) {
            _ if !needs_setup && text(REGISTERED) == Some(FINISHED) => {}
            _ if !needs_setup => {
                secrets.delete_secret(namespace, SETUP_TOKEN_SECRET, &Owner::named(OWNER)).await?;
                put(secrets, namespace, REGISTERED, &FINISHED.into()).await?;
            }
            None => {
                // Registered first, so that it works as soon as anyone can read it.
                let token = generate_setup_token();
                self.authority.register_setup_token(&token, &Actor::SYSTEM).await?;
                put(secrets, namespace, TOKEN, &token).await?;
            }
            Some(token) => {
                let issuer = text(ISSUED_BY).map_or(Actor::SYSTEM, |name| Actor::named(name, None));
                self.authority.register_setup_token(token, &issuer).await?;
                if text(REGISTERED) != Some(&receipt(token)) {
                    put(secrets, namespace, REGISTERED, &receipt(token).into()).await?;
                }
            }
        }
        Ok(needs_setup)
    }
}
