//! Reading providers, and connecting to them.

use std::sync::Arc;

use super::Authority;
use crate::idp::Connection;
use crate::model::{Error, Provider, Result, provider_target};

impl Authority {
    /// What to register at the provider.
    pub fn callback_url(&self, provider: &str) -> String {
        self.settings.callback_url(provider)
    }

    /// Those that are enabled, in order of name.
    pub async fn providers(&self) -> Result<Vec<Provider>> {
        let providers = self.store.read()?.providers().await?;
        Ok(providers.into_iter().filter(|provider| provider.enabled).collect())
    }

    /// The connection to an enabled provider.
    pub(crate) async fn connect(&self, name: &str) -> Result<Arc<Connection>> {
        let provider = self.store.read()?.provider(name).await?.filter(|provider| provider.enabled);
        let provider = provider.ok_or_else(|| Error::NotFound("there is no such provider to sign in at".to_owned()))?;
        let secret = self.client_secret(&provider)?;
        self.connections.get(&provider, secret).map_err(|failure| Error::ProviderDown(failure.to_string()))
    }

    pub(crate) fn client_secret(&self, provider: &Provider) -> Result<secrecy::SecretString> {
        let opened = self.vault.open(&provider_target(&provider.name), &provider.sealed_secret)?;
        Ok(String::from_utf8_lossy(&opened).as_ref().into())
    }
}
