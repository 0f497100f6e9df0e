//! Last-used times and rolling expiry, kept off the request path and written in batches.

use crate::authority::Authority;
use crate::model::clock::after;
use crate::model::{Result, authorization_id};
use crate::store::BATCH;

impl Authority {
    pub fn note_used(&self, credentials: &[String]) {
        credentials.iter().for_each(|credential| self.usage.record(credential));
    }

    pub async fn record_usage(&self) -> Result<()> {
        let used = self.usage.take();
        for batch in used.chunks(BATCH as usize) {
            if let Err(error) = self.record_batch(batch).await {
                self.note_used(&used);
                return Err(error);
            }
        }
        Ok(())
    }

    async fn record_batch(&self, used: &[String]) -> Result<()> {
        let mut tx = self.store.write_with_low_priority().await?;
        let expires_at = after(tx.now, self.settings.session_lifetime);
        tx.set_last_used(used).await?;
        let authorizations = Vec::from_iter(used.iter().filter_map(|id| authorization_id(id)).map(str::to_owned));
        if !authorizations.is_empty() {
            tx.set_last_used(&authorizations).await?;
        }
        tx.set_workloads_last_used(&Vec::from_iter(used.iter().filter_map(|id| wicket_link::workload_entry_id(id))))
            .await?;
        tx.extend_sessions(used, expires_at).await?;
        tx.commit().await
    }
}
