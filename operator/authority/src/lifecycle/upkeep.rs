//! Periodic work: writing last-used times, and pruning.

use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use crate::audit::enforce_audit_quotas;
use crate::authority::Authority;
use crate::flows::SIGN_IN_RETENTION;
use crate::keys::rotate_signing_key_if_due;
use crate::limits::MAX_ADDRESSES;
use crate::model::Result;
use crate::model::clock::{DAY, MINUTE};
use crate::store::BATCH;

/// How long a resource may be missing from the cluster before its rows go.
const ABSENCE_DAYS: u32 = 30;
/// Long enough for a monthly job to show up in the summary of a Gate under `Observe`.
const OBSERVATION_DAYS: u32 = 35;
/// A sidecar that is further behind than this drops every grant anyway.
const MAX_CHANGES: i64 = 100_000;
/// The most digests kept of ended tokens that Wicket made itself. An import is never forgotten.
const MAX_RETIRED_TOKENS: i64 = 100_000;
/// Counted apart, so that strangers' registrations cannot push out a client that someone has consented to.
const MAX_UNUSED_CLIENTS: i64 = 10_000;
const MAX_USED_CLIENTS: i64 = 100_000;

impl Authority {
    pub(crate) async fn run_upkeep(&self) {
        let mut usage = interval(Duration::from_secs(2));
        let mut pruning = interval(MINUTE);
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

    /// Apart from the other upkeep, so that a long pruning does not hold it up.
    pub(crate) async fn run_sidecar_reports(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let Err(error) = self.save_outdated_sidecars().await {
                self.report_failure("recording outdated sidecars", &error).await;
            }
        }
    }

    /// Removes expired rows of every kind. Nothing depends on it for refusing them.
    pub async fn prune(&self) -> Result<()> {
        self.store.synchronise_clock().await?;
        let mut tx = self.store.write().await?;
        tx.sweep_rotated_tokens().await?;
        tx.commit().await?;
        while self.prune_batch().await? {}
        enforce_audit_quotas(&self.store, self.settings.audit_quota).await
    }

    /// Whether there may be more.
    async fn prune_batch(&self) -> Result<bool> {
        let mut tx = self.store.write_with_low_priority().await?;
        let now = tx.now;
        let absent_before = now - ABSENCE_DAYS * DAY;
        let audit_cutoff = now.saturating_sub(self.settings.audit_retention).unwrap_or(jiff::Timestamp::MIN);
        rotate_signing_key_if_due(&mut tx, &self.vault).await?;
        tx.prune_hand_offs().await?;
        tx.prune_return_addresses().await?;
        tx.prune_outdated_sidecars().await?;
        tx.prune_observed_refusals(now - OBSERVATION_DAYS * DAY).await?;
        tx.purge_communities(absent_before).await?;
        tx.purge_providers(absent_before).await?;
        tx.purge_invites(absent_before).await?;
        let removed = [
            tx.prune_attempts(MAX_ADDRESSES).await?,
            tx.prune_retired_tokens(MAX_RETIRED_TOKENS).await?,
            tx.prune_sign_ins(now - SIGN_IN_RETENTION).await?,
            tx.prune_credentials().await?,
            tx.prune_reviewed_tokens().await?,
            tx.prune_registered_clients(false, MAX_UNUSED_CLIENTS).await?,
            tx.prune_registered_clients(true, MAX_USED_CLIENTS).await?,
            tx.prune_enrollments(absent_before).await?,
            tx.purge_members(absent_before).await?,
            tx.prune_changes(now - DAY, MAX_CHANGES).await?,
            tx.prune_audit(audit_cutoff).await?,
        ];
        tx.commit().await?;
        Ok(removed.iter().any(|count| *count >= BATCH as usize))
    }
}
