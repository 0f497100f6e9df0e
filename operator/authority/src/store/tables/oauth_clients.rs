//! The OAuth clients that have registered themselves.

use jiff::Timestamp;

use crate::model::{ClientMetadata, Result};
use crate::store::db::Db;
use crate::store::statement::Json;
use crate::store::{BATCH, Tx};

impl Db {
    pub async fn registered_client(&mut self, id: &str) -> Result<Option<ClientMetadata>> {
        let select = sql!("SELECT metadata FROM oauth_clients WHERE id = $1 AND expires_at > $2", id, self.now);
        self.optional(select).await?.map(|row| row.json("metadata")).transpose()
    }
}

impl Tx {
    pub async fn insert_registered_client(
        &mut self,
        id: &str,
        metadata: &ClientMetadata,
        expires_at: Timestamp,
    ) -> Result<()> {
        let insert = "INSERT INTO oauth_clients (id, metadata, expires_at) VALUES ($1, $2, $3)";
        self.run(sql!(insert, id, Json(metadata), expires_at)).await.map(drop)
    }

    /// An id that is not registered changes nothing.
    pub async fn mark_registered_client_used(&mut self, id: &str, expires_at: Timestamp) -> Result<()> {
        self.run(sql!("UPDATE oauth_clients SET is_used = 1, expires_at = $1 WHERE id = $2", expires_at, id))
            .await
            .map(drop)
    }

    /// Deletes a batch of those that have expired, or are not among the newest `keep` of the used or the unused ones.
    pub async fn prune_registered_clients(&mut self, is_used: bool, keep: i64) -> Result<usize> {
        let delete = "DELETE FROM oauth_clients WHERE id IN \
                      (SELECT id FROM oauth_clients WHERE is_used = $1 AND expires_at <= $2 LIMIT $3) OR id IN \
                      (SELECT id FROM oauth_clients WHERE is_used = $1 ORDER BY expires_at DESC LIMIT $3 OFFSET $4)";
        Ok(self.run(sql!(delete, is_used, self.now, BATCH, keep)).await? as usize)
    }
}
