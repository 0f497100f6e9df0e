//! The outdated sidecars of each Gate, as each replica last reported them.

use std::collections::BTreeSet;

use jiff::Timestamp;
use wicket_link::GateKey;

use crate::model::{OutdatedSidecar, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::statement::Json;

impl Db {
    /// Those of all replicas, in order of their pods' names.
    pub async fn outdated_sidecars(&mut self, gate: &GateKey) -> Result<BTreeSet<OutdatedSidecar>> {
        let select = "SELECT sidecars FROM outdated_sidecars WHERE gate = $1 AND expires_at > $2";
        let rows = self.all(sql!(select, gate, self.now)).await?;
        Ok(rows.iter().filter_map(|row| row.json::<Vec<OutdatedSidecar>>("sidecars").ok()).flatten().collect())
    }
}

impl Tx {
    pub async fn set_outdated_sidecars(
        &mut self,
        gate: &GateKey,
        replica: &str,
        sidecars: &[OutdatedSidecar],
        expires_at: Timestamp,
    ) -> Result<()> {
        if sidecars.is_empty() {
            let delete = "DELETE FROM outdated_sidecars WHERE gate = $1 AND replica = $2";
            return self.run(sql!(delete, gate, replica)).await.map(drop);
        }
        let upsert = "INSERT INTO outdated_sidecars (gate, replica, sidecars, expires_at) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (gate, replica) DO UPDATE SET sidecars = $3, expires_at = $4";
        self.run(sql!(upsert, gate, replica, Json(sidecars), expires_at)).await.map(drop)
    }

    /// Returns how many rows the replica has.
    pub async fn renew_outdated_sidecars(&mut self, replica: &str, expires_at: Timestamp) -> Result<usize> {
        let update = "UPDATE outdated_sidecars SET expires_at = $2 WHERE replica = $1";
        Ok(self.run(sql!(update, replica, expires_at)).await? as usize)
    }

    pub async fn delete_outdated_sidecars(&mut self, replica: &str) -> Result<()> {
        self.run(sql!("DELETE FROM outdated_sidecars WHERE replica = $1", replica)).await.map(drop)
    }

    pub async fn prune_outdated_sidecars(&mut self) -> Result<()> {
        self.run(sql!("DELETE FROM outdated_sidecars WHERE expires_at <= $1", self.now)).await.map(drop)
    }
}
