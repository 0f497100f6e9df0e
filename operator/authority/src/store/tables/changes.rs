//! The change log.

use jiff::Timestamp;

use super::installation::EPOCH;
use crate::model::{Change, Cursor, Result};
use crate::store::db::Db;
use crate::store::statement::Json;
use crate::store::{BATCH, Tx};

impl Db {
    /// On PostgreSQL the epoch also names the server's start. A standby that takes over may lack the end of the log, and
    /// then gives those numbers to other changes.
    pub async fn change_log_head(&mut self) -> Result<Cursor> {
        let start = if self.is_postgres {
            "'-' || (extract(epoch FROM pg_postmaster_start_time()) * 1000)::BIGINT"
        } else {
            "''"
        };
        let select = format!(
            "SELECT value || {start} AS value, (SELECT COALESCE(MAX(seq), 0) FROM changes) AS seq FROM installation \
             WHERE name = $1"
        );
        let row = self.one(sql!(select, EPOCH)).await?;
        Ok(Cursor { epoch: row.get("value")?, seq: row.get("seq")? })
    }

    /// Those after `after`, up to and including `until`. One that cannot be read counts as a change to everything.
    pub async fn changes_between(&mut self, after: i64, until: i64) -> Result<Vec<Change>> {
        let select = "SELECT change FROM changes WHERE seq > $1 AND seq <= $2 ORDER BY seq";
        let rows = self.all(sql!(select, after, until)).await?;
        Ok(rows.iter().map(|row| row.json("change").unwrap_or(Change::Everything)).collect())
    }
}

impl Tx {
    pub(in crate::store) async fn append_change(&mut self, change: &Change) -> Result<()> {
        let append = "INSERT INTO changes (seq, at, change) SELECT COALESCE(MAX(seq), 0) + 1, $1, $2 FROM changes";
        self.run(sql!(append, self.now, Json(change))).await.map(drop)
    }

    /// Deletes a batch of those older than `before` or beyond the newest `keep`. The newest stays, to continue the
    /// numbering.
    pub async fn prune_changes(&mut self, before: Timestamp, keep: i64) -> Result<usize> {
        let prune = "DELETE FROM changes WHERE seq IN (SELECT seq FROM changes ORDER BY seq LIMIT $2) \
                     AND (at < $1 OR seq <= (SELECT MAX(seq) FROM changes) - $3) AND seq < (SELECT MAX(seq) FROM changes)";
        Ok(self.run(sql!(prune, before, BATCH, keep)).await? as usize)
    }
}
