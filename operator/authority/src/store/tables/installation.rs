//! Named values that an installation has one of.

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

/// The name under which the epoch of the change log is stored.
pub(crate) const EPOCH: &str = "epoch";
/// Set for good once any Member has had `workloads`.
pub(crate) const HAS_HAD_WORKLOADS: &str = "has-had-workloads";

impl Db {
    pub async fn installation_value(&mut self, name: &str) -> Result<Option<String>> {
        let row = self.optional(sql!("SELECT value FROM installation WHERE name = $1", name)).await?;
        row.map(|row| row.get("value")).transpose()
    }
}

impl Tx {
    pub async fn set_installation_value(&mut self, name: &str, value: &str) -> Result<()> {
        let upsert =
            "INSERT INTO installation (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2";
        self.run(sql!(upsert, name, value)).await.map(drop)
    }
}
