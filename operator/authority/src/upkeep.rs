use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use crate::clock::{DAY, MINUTE};
use crate::{Authority, Error, Result};

/// How long a resource may be missing from the cluster before its rows go.
const ABSENCE_DAYS: u32 = 30;
/// Pruning goes in steps of this many rows, so that other writes get their turn.
pub(crate) const BATCH: i64 = 200;
/// A sidecar that is further behind than this drops every grant anyway.
const MAX_CHANGES: i64 = 100_000;

impl Authority {
    pub(crate) async fn keep_up(&self) {
        let (mut usage, mut pruning) = (interval(Duration::from_secs(2)), interval(MINUTE));
        usage.set_missed_tick_behavior(MissedTickBehavior::Delay);
        pruning.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let outcome = tokio::select! {
                _ = usage.tick() => self.record_usage().await,
                _ = pruning.tick() => self.prune().await,
            };
            if let Err(error) = outcome {
                self.report_failure("upkeep", &error).await;
            }
        }
    }

    /// For work in the background. The change log's reader reports an outage, so that is not repeated here.
    pub(crate) async fn report_failure(&self, work: &str, error: &Error) {
        match self.check_health().await {
            Ok(()) => tracing::error!(%error, "{work} failed, and will be tried again"),
            Err(_) => tracing::debug!(%error, "{work} failed"),
        }
    }

    /// Removes expired rows of every kind. Nothing depends on it for refusing them.
    pub async fn prune(&self) -> Result<()> {
        self.store.synchronise_clock().await?;
        let mut tx = self.store.write().await?;
        tx.sweep_rotated_tokens().await?;
        tx.commit().await?;
        while self.prune_a_batch().await? {}
        self.enforce_audit_quotas().await
    }

    /// Whether there may be more.
    async fn prune_a_batch(&self) -> Result<bool> {
        let mut tx = self.store.write().await?;
        let now = tx.now;
        let long_gone = now - ABSENCE_DAYS * DAY;
        let forgotten = now.saturating_sub(self.settings.audit_retention).unwrap_or(jiff::Timestamp::MIN);
        self.keep_signing_key_fresh(&mut tx).await?;
        tx.run(sql!("DELETE FROM handoffs WHERE expires_at <= $1", now)).await?;
        tx.purge_communities(long_gone).await?;
        tx.purge_providers(long_gone).await?;
        tx.purge_invites(long_gone).await?;
        let removed = [
            tx.prune_attempts().await?,
            tx.prune_retired_tokens().await?,
            tx.prune_sign_ins().await?,
            tx.prune_credentials().await?,
            tx.prune_enrollments(long_gone).await?,
            tx.purge_members(long_gone).await?,
            prune_log(&mut tx, "changes", now - DAY, MAX_CHANGES).await?,
            prune_log(&mut tx, "audit", forgotten, i64::MAX).await?,
        ];
        tx.commit().await?;
        Ok(removed.iter().any(|count| *count >= BATCH as usize))
    }
}

/// The newest row always stays, since it carries the numbering on.
async fn prune_log(
    tx: &mut crate::store::Tx,
    table: &'static str,
    before: jiff::Timestamp,
    most: i64,
) -> Result<usize> {
    let prune = format!(
        "DELETE FROM {table} WHERE seq IN (SELECT seq FROM {table} ORDER BY seq LIMIT $2) \
         AND (at < $1 OR seq <= (SELECT MAX(seq) FROM {table}) - $3) AND seq < (SELECT MAX(seq) FROM {table})"
    );
    Ok(tx.run(sql!(prune, before, BATCH, most)).await? as usize)
}
