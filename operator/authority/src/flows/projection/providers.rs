//! Keeps the table `providers` in step with the resources.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use crate::authority::Authority;
use crate::model::{Actor, AuditEvent, ProviderDeclaration, Result, provider_target};
use crate::store::Tx;

#[derive(Clone, Debug, PartialEq)]
pub struct ProviderStatus {
    pub callback_url: String,
    /// Why it is not ready. Applying it again checks again.
    pub fault: Option<String>,
}

impl Authority {
    /// Checks that the provider answers, and projects it either way. Writes nothing if nothing has changed.
    pub async fn apply_provider(
        &self,
        declared: &ProviderDeclaration,
        client_secret: &SecretString,
    ) -> Result<ProviderStatus> {
        let name = &declared.name;
        let secret = client_secret.expose_secret().trim();
        let check = async { self.connections.get(declared, secret.into())?.check().await };
        let fault = if declared.enabled { check.await.err().map(|error| error.to_string()) } else { None };
        let before = self.store.read()?.provider(name).await?;
        let unchanged = match &before {
            Some(before) => before.declared == *declared && self.client_secret(before)?.expose_secret() == secret,
            None => false,
        };
        if !unchanged || before.as_ref().is_some_and(|before| before.fault != fault) {
            let mut tx = self.store.write().await?;
            let sealed_secret = self.vault.seal(&provider_target(name), secret.as_bytes())?;
            tx.upsert_provider(declared, &sealed_secret, fault.as_deref()).await?;
            if declared.enabled && fault.is_none() {
                tx.update_issuer(declared).await?;
            }
            if !unchanged {
                let action = if before.is_some() { "provider.updated" } else { "provider.created" };
                let event = AuditEvent::new(action, provider_target(name)).with("url", declared.issuer());
                tx.audit(&Actor::RESOURCE, event.with("enabled", declared.enabled)).await?;
            }
            tx.commit().await?;
        }
        self.finish_setup_if_declared().await?;
        Ok(ProviderStatus { callback_url: self.callback_url(name), fault })
    }

    /// Stops sign-ins at a provider whose resource or Secret is missing. Nobody is signed out.
    pub async fn disable_provider(&self, name: &str) -> Result<()> {
        if self.store.read()?.provider(name).await?.is_none() {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        tx.mark_provider_absent(name).await?;
        tx.audit(&Actor::SYSTEM, AuditEvent::new("provider.missing", provider_target(name))).await?;
        tx.commit().await
    }

    /// A watched deletion: ends the sessions that began at the provider, and takes its groups away.
    pub async fn delete_provider(&self, name: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.remove_provider(name, &Actor::RESOURCE).await?;
        tx.commit().await
    }

    /// Disables the providers that a complete list of names lacks.
    pub async fn retain_providers(&self, listed: &[String]) -> Result<()> {
        for name in self.store.read()?.provider_names().await? {
            if !listed.contains(&name) {
                self.disable_provider(&name).await?;
            }
        }
        Ok(())
    }
}

impl Tx {
    /// What another issuer vouched for no longer counts. Only a ready one gets here, so a typo signs nobody out.
    async fn update_issuer(&mut self, provider: &ProviderDeclaration) -> Result<()> {
        let name = &provider.name;
        let issuer = provider.issuer();
        if self.has_other_issuer(name, issuer).await? {
            self.clear_provider_state(name).await?;
        }
        self.set_provider_issuer(name, issuer).await
    }

    async fn remove_provider(&mut self, name: &str, actor: &Actor) -> Result<()> {
        if self.delete_provider(name).await? {
            self.clear_provider_state(name).await?;
            self.audit(actor, AuditEvent::new("provider.deleted", provider_target(name))).await?;
        }
        Ok(())
    }

    pub(crate) async fn purge_providers(&mut self, absent_before: Timestamp) -> Result<()> {
        for name in self.providers_absent_before(absent_before).await? {
            self.remove_provider(&name, &Actor::SYSTEM).await?;
        }
        Ok(())
    }
}
