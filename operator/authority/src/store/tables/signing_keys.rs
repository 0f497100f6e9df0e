//! The key that signs, and the retired ones that are still published.

use jiff::Timestamp;
use jsonwebtoken::jwk::Jwk;

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::statement::Json;

pub(crate) struct SigningKey {
    pub id: String,
    /// The private key.
    pub sealed: String,
}

impl Db {
    /// Newest first.
    pub async fn public_keys(&mut self) -> Result<Vec<Jwk>> {
        let rows = self.all(sql!("SELECT jwk FROM signing_keys ORDER BY created_at DESC")).await?;
        rows.iter().map(|row| row.json("jwk")).collect()
    }

    pub async fn current_signing_key(&mut self) -> Result<SigningKey> {
        let row = self.one(sql!("SELECT id, sealed FROM signing_keys WHERE retired_at IS NULL")).await?;
        Ok(SigningKey { id: row.get("id")?, sealed: row.get("sealed")? })
    }

    pub async fn newest_signing_key_time(&mut self) -> Result<Option<Timestamp>> {
        self.one(sql!("SELECT MAX(created_at) AS created_at FROM signing_keys")).await?.get("created_at")
    }
}

impl Tx {
    /// Also retires the current one.
    pub async fn insert_signing_key(&mut self, key: &SigningKey, public: &Jwk) -> Result<()> {
        self.run(sql!("UPDATE signing_keys SET retired_at = $1 WHERE retired_at IS NULL", self.now)).await?;
        let insert = "INSERT INTO signing_keys (id, sealed, jwk, created_at) VALUES ($1, $2, $3, $4)";
        self.run(sql!(insert, key.id, key.sealed, Json(public), self.now)).await.map(drop)
    }

    pub async fn prune_signing_keys(&mut self, retired_before: Timestamp) -> Result<()> {
        self.run(sql!("DELETE FROM signing_keys WHERE retired_at < $1", retired_before)).await.map(drop)
    }
}
