//! Sign-ins that have been sent to a provider. A spent one is kept, so that a reloaded callback knows where to go.

use std::time::Duration;

use jiff::Timestamp;
use wicket_link::Digest;

use crate::model::Result;
use crate::store::db::Db;
use crate::store::{BATCH, Tx};

pub(crate) struct StoredSignIn {
    /// The digest of the secret of the browser that started it.
    pub browser: Digest,
    pub sealed: String,
}

impl Db {
    pub async fn stored_sign_in(&mut self, state: &Digest, provider: &str) -> Result<Option<StoredSignIn>> {
        let select = sql!("SELECT * FROM sign_ins WHERE state = $1 AND provider = $2", state, provider);
        let Some(row) = self.optional(select).await? else { return Ok(None) };
        Ok(Some(StoredSignIn { browser: row.get("browser")?, sealed: row.get("sealed")? }))
    }
}

impl Tx {
    pub async fn insert_sign_in(&mut self, state: &Digest, provider: &str, sign_in: &StoredSignIn) -> Result<()> {
        let insert = "INSERT INTO sign_ins (state, browser, provider, sealed, created_at) VALUES ($1, $2, $3, $4, $5)";
        self.run(sql!(insert, state, sign_in.browser, provider, sign_in.sealed, self.now)).await.map(drop)
    }

    /// Returns false if it was spent already, or is older than `max_age`.
    pub async fn mark_sign_in_spent(&mut self, state: &Digest, max_age: Duration) -> Result<bool> {
        let update = "UPDATE sign_ins SET spent = 1 WHERE state = $1 AND spent = 0 AND created_at > $2";
        Ok(self.run(sql!(update, state, self.now - max_age)).await? == 1)
    }

    /// Leaves fewer than `most`. With `longer_than`, it counts and deletes only those whose sealed text is longer.
    pub async fn delete_oldest_sign_ins(&mut self, most: i64, longer_than: Option<usize>) -> Result<()> {
        let condition = longer_than.map_or_else(|| "1 = 1".to_owned(), |bytes| format!("length(sealed) > {bytes}"));
        let delete = format!(
            "DELETE FROM sign_ins WHERE {condition} AND created_at <= \
             (SELECT created_at FROM sign_ins WHERE {condition} ORDER BY created_at DESC LIMIT 1 OFFSET $1)"
        );
        self.run(sql!(delete, most - 1)).await.map(drop)
    }

    /// Deletes a batch of those started before this time.
    pub async fn prune_sign_ins(&mut self, before: Timestamp) -> Result<usize> {
        let prune = "DELETE FROM sign_ins WHERE state IN (SELECT state FROM sign_ins WHERE created_at < $1 LIMIT $2)";
        Ok(self.run(sql!(prune, before, BATCH)).await? as usize)
    }
}
