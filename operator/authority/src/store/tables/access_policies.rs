//! AccessPolicies. A row that cannot be read counts as absent, and so gives nothing.

use crate::model::{AccessPolicy, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::statement::Json;

impl Db {
    pub async fn access_policy(&mut self, name: &str) -> Result<Option<AccessPolicy>> {
        let row = self.optional(sql!("SELECT declared FROM access_policies WHERE name = $1", name)).await?;
        Ok(row.and_then(|row| row.json("declared").ok()))
    }

    /// In order of name.
    pub async fn access_policies(&mut self) -> Result<Vec<AccessPolicy>> {
        let rows = self.all(sql!("SELECT declared FROM access_policies ORDER BY name")).await?;
        Ok(rows.iter().filter_map(|row| row.json("declared").ok()).collect())
    }
}

impl Tx {
    pub async fn upsert_access_policy(&mut self, policy: &AccessPolicy) -> Result<()> {
        let upsert = "INSERT INTO access_policies (name, declared) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET declared = $2";
        self.run(sql!(upsert, policy.name, Json(policy))).await.map(drop)
    }

    /// Returns whether it existed.
    pub async fn delete_access_policy(&mut self, name: &str) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM access_policies WHERE name = $1", name)).await? > 0)
    }
}
