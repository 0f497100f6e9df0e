//! The digests of tokens that have ended, so that no import brings one back.

use jiff::Timestamp;
use wicket_link::Digest;

use crate::model::Result;
use crate::store::db::Db;
use crate::store::{BATCH, Tx};

impl Db {
    pub async fn is_token_retired(&mut self, digest: Option<&Digest>) -> Result<bool> {
        Ok(self.optional(sql!("SELECT digest FROM retired_tokens WHERE digest = $1", digest)).await?.is_some())
    }
}

impl Tx {
    /// One without a time is never pruned.
    pub async fn insert_retired_token(&mut self, digest: &Digest, retired_at: Option<Timestamp>) -> Result<()> {
        let insert = "INSERT INTO retired_tokens (digest, retired_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.run(sql!(insert, digest, retired_at)).await.map(drop)
    }

    /// Deletes a batch of those beyond the newest `keep`.
    pub async fn prune_retired_tokens(&mut self, keep: i64) -> Result<usize> {
        let prune = "DELETE FROM retired_tokens WHERE digest IN \
                     (SELECT digest FROM retired_tokens WHERE retired_at IS NOT NULL ORDER BY retired_at DESC LIMIT $1 OFFSET $2)";
        Ok(self.run(sql!(prune, BATCH, keep)).await? as usize)
    }
}
