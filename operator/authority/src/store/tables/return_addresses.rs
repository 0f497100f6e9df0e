//! The long addresses that people wanted before they were sent to sign in.

use jiff::Timestamp;
use wicket_link::{Digest, GateKey};

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

impl Db {
    pub async fn return_address(&mut self, gate: &GateKey, digest: &Digest) -> Result<Option<String>> {
        let select = "SELECT target FROM return_addresses WHERE gate = $1 AND digest = $2 AND expires_at > $3";
        let select = sql!(select, gate, digest, self.now);
        self.optional(select).await?.map(|row| row.get("target")).transpose()
    }
}

impl Tx {
    pub async fn upsert_return_address(
        &mut self,
        gate: &GateKey,
        digest: &Digest,
        target: &str,
        expires_at: Timestamp,
    ) -> Result<()> {
        let upsert = "INSERT INTO return_addresses (gate, digest, target, expires_at) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (gate, digest) DO UPDATE SET expires_at = $4";
        self.run(sql!(upsert, gate, digest, target, expires_at)).await.map(drop)
    }

    /// Keeps the newest.
    pub async fn trim_return_addresses(&mut self, gate: &GateKey, keep: i64) -> Result<()> {
        let delete = "DELETE FROM return_addresses WHERE gate = $1 AND digest NOT IN \
                      (SELECT digest FROM return_addresses WHERE gate = $1 ORDER BY expires_at DESC, digest LIMIT $2)";
        self.run(sql!(delete, gate, keep)).await.map(drop)
    }

    pub async fn prune_return_addresses(&mut self) -> Result<()> {
        self.run(sql!("DELETE FROM return_addresses WHERE expires_at <= $1", self.now)).await.map(drop)
    }
}
