//! The counters behind rate limits.

use jiff::Timestamp;

use crate::model::Result;
use crate::store::db::Db;
use crate::store::{BATCH, Tx};

/// The attempts that a subject has made in the current window.
pub(crate) struct AttemptCount {
    pub made: i64,
    pub resets_at: Timestamp,
}

impl Db {
    /// None if the subject's last window has ended.
    pub async fn attempt_count(&mut self, subject: &str) -> Result<Option<AttemptCount>> {
        let select = "SELECT made, resets_at FROM attempts WHERE subject = $1 AND resets_at > $2";
        let Some(row) = self.optional(sql!(select, subject, self.now)).await? else { return Ok(None) };
        Ok(Some(AttemptCount { made: row.get("made")?, resets_at: row.get("resets_at")? }))
    }
}

impl Tx {
    pub async fn upsert_attempt_count(
        &mut self,
        subject: &str,
        made: i64,
        resets_at: Timestamp,
        by_address: bool,
    ) -> Result<()> {
        let upsert = "INSERT INTO attempts (subject, made, resets_at, by_address) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (subject) DO UPDATE SET made = $2, resets_at = $3";
        self.run(sql!(upsert, subject, made, resets_at, by_address)).await.map(drop)
    }

    /// Deletes the counts that have ended, and a batch of those by address beyond `max_addresses`, whose number it
    /// returns.
    pub async fn prune_attempts(&mut self, max_addresses: i64) -> Result<usize> {
        self.run(sql!("DELETE FROM attempts WHERE resets_at <= $1", self.now)).await?;
        let excess = "DELETE FROM attempts WHERE subject IN \
                      (SELECT subject FROM attempts WHERE by_address = 1 ORDER BY resets_at DESC LIMIT $1 OFFSET $2)";
        // Each batch sorts the table, so the batches are large.
        Ok(self.run(sql!(excess, 50 * BATCH, max_addresses)).await? as usize)
    }
}
