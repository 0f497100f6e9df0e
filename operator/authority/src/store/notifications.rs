//! Wakes the reader of the change log when a commit has added to it, on this replica or another.

use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::time::{sleep, timeout};

use super::{CHANNEL, Store};

/// A listener that has heard nothing for this long may be on a dead connection.
const LISTENER_LIFETIME: Duration = Duration::from_secs(300);

impl Store {
    /// Returns when the change log may have grown.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    /// Hears of other replicas' commits. On SQLite there are none, and it returns at once.
    pub async fn listen_for_changes(&self) {
        let Some(primary) = &self.pools.primary else { return };
        loop {
            if let Err(error) = self.listen(primary.options().database_url.as_str()).await {
                tracing::debug!(%error, "not listening for notifications; polling the change log");
                sleep(Duration::from_secs(2)).await;
            }
        }
    }

    async fn listen(&self, url: &str) -> sqlx::Result<()> {
        let mut listener = PgListener::connect(url).await?;
        timeout(LISTENER_LIFETIME, listener.listen(CHANNEL)).await.unwrap_or(Err(sqlx::Error::PoolTimedOut))?;
        while let Ok(heard) = timeout(LISTENER_LIFETIME, listener.try_recv()).await {
            heard?;
            self.changed.notify_one();
        }
        Ok(())
    }
}
