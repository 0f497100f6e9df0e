//! Starting, running and stopping a replica.

use crate::authority::Authority;
use crate::keys::{EncryptionKeys, rotate_signing_key_if_due};
use crate::model::secret::random_id;
use crate::model::{Change, OAuthSettings, Result};
use crate::store::{EPOCH, Tx};

impl Authority {
    /// Migrates and unlocks the database. A failure changes nothing; only [`crate::Error::Unavailable`] is worth a
    /// retry.
    pub async fn start(&self, keys: &EncryptionKeys) -> Result<()> {
        let mut tx = self.store.write_unopened().await?;
        tx.migrate().await?;
        let unlocked = tx.unlock(keys).await?;
        if tx.installation_value(EPOCH).await?.is_none() {
            tx.set_installation_value(EPOCH, &random_id()).await?;
        }
        self.flush_grants_if_policy_changed(&mut tx).await?;
        tx.commit().await?;
        self.vault.install(unlocked);

        let mut tx = self.store.write_unopened().await?;
        rotate_signing_key_if_due(&mut tx, &self.vault).await?;
        tx.commit().await?;
        self.store.open();
        self.store.synchronise_clock().await
    }

    /// Follows the change log, records use, rechecks identities and prunes what has expired. Every replica runs this,
    /// for as long as it serves.
    pub async fn run(&self) {
        tokio::join!(
            self.feed.follow(&self.store, &self.vault),
            self.store.listen_for_changes(),
            self.run_upkeep(),
            self.run_sidecar_reports(),
            self.run_access_notifications(),
            self.run_rechecks()
        );
    }

    /// Saves what is still in memory and closes the database.
    pub async fn stop(&self) {
        if let Err(error) = self.record_usage().await {
            tracing::warn!(%error, "could not record when credentials were last used");
        }
        if let Err(error) = self.outdated_sidecars.delete(&self.store).await {
            tracing::debug!(%error, "this replica's list of outdated sidecars is left to expire");
        }
        self.store.close().await;
    }

    /// Sidecars keep their grants across a restart of the operator, which is how settings change.
    async fn flush_grants_if_policy_changed(&self, tx: &mut Tx) -> Result<()> {
        let OAuthSettings { registration, metadata_documents, allowed_clients, .. } = &self.settings.oauth;
        let mut policy = format!("{} {}", self.settings.require_gates, self.settings.portal_url);
        // Left out by default, so that an upgrade alone flushes nothing.
        if !(*registration && *metadata_documents && allowed_clients.is_empty()) {
            policy += &format!(" {registration} {metadata_documents} {allowed_clients:?}");
        }
        if tx.installation_value("grant-policy").await?.as_ref() != Some(&policy) {
            tx.set_installation_value("grant-policy", &policy).await?;
            tx.announce(Change::Everything);
        }
        Ok(())
    }
}
