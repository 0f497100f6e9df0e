//! One reader of the change log for each replica. `NOTIFY` only wakes it early, so losing one loses nothing.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::{Batch, Feed, changes_since};
use crate::keys::Vault;
use crate::model::{Cursor, Result};
use crate::store::Store;

/// Bounds a revocation's delay when no notification comes, as behind PgBouncer.
const POLL: Duration = Duration::from_millis(250);
/// Leaves a poll's worth of room under the link's heartbeat.
const HEARTBEAT: Duration = Duration::from_millis(wicket_link::protocol::HEARTBEAT_SECONDS * 1000 - 600);

impl Feed {
    /// Reads the log and broadcasts it, for as long as the replica serves.
    pub async fn follow(&self, store: &Store, vault: &Vault) {
        let mut cursor = Cursor::default();
        let mut last_sent = Instant::now();
        let mut reachable = true;
        loop {
            let read = next_batch(store, vault, &cursor).await;
            match &read {
                Ok(_) if !reachable => tracing::info!("the database answers again"),
                Err(error) if reachable => tracing::error!(%error, "cannot read the change log"),
                _ => {}
            }
            reachable = read.is_ok();
            if let Ok(batch) = read
                && (!batch.changes.is_empty() || last_sent.elapsed() >= HEARTBEAT)
            {
                cursor = batch.to.clone();
                last_sent = Instant::now();
                // An error only means that nobody is listening.
                let _ = self.0.send(Arc::new(batch));
            }
            let _ = timeout(POLL, store.changed()).await;
        }
    }
}

async fn next_batch(store: &Store, vault: &Vault, cursor: &Cursor) -> Result<Batch> {
    let batch = changes_since(&mut store.read()?, cursor).await?;
    // A restored database may have another data key.
    let was_restored = !cursor.epoch.is_empty() && batch.to.epoch != cursor.epoch;
    if was_restored {
        vault.reload(store, &vault.given_keys()?).await?;
    }
    Ok(batch)
}
