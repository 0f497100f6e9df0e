//! Identity providers. One whose resource is missing is kept, and is not found by name.

use jiff::Timestamp;

use crate::model::{Provider, ProviderDeclaration, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::Json;

impl Db {
    pub async fn provider(&mut self, name: &str) -> Result<Option<Provider>> {
        let select = sql!("SELECT * FROM providers WHERE name = $1 AND absent_since IS NULL", name);
        self.optional(select).await?.as_ref().map(read_provider).transpose()
    }

    /// In order of name.
    pub async fn providers(&mut self) -> Result<Vec<Provider>> {
        let select = sql!("SELECT * FROM providers WHERE absent_since IS NULL ORDER BY name");
        self.all(select).await?.iter().map(read_provider).collect()
    }

    pub async fn provider_names(&mut self) -> Result<Vec<String>> {
        let rows = self.all(sql!("SELECT name FROM providers WHERE absent_since IS NULL")).await?;
        rows.iter().map(|row| row.get("name")).collect()
    }

    /// The names of those whose resource has been missing since before this time.
    pub async fn providers_absent_before(&mut self, time: Timestamp) -> Result<Vec<String>> {
        let rows = self.all(sql!("SELECT name FROM providers WHERE absent_since < $1", time)).await?;
        rows.iter().map(|row| row.get("name")).collect()
    }

    pub async fn count_providers(&mut self) -> Result<i64> {
        self.one(sql!("SELECT COUNT(*) AS held FROM providers")).await?.get("held")
    }

    /// Whether the provider was last ready at some other issuer.
    pub async fn has_other_issuer(&mut self, name: &str, issuer: &str) -> Result<bool> {
        let select = sql!("SELECT name FROM providers WHERE name = $1 AND issuer <> $2", name, issuer);
        Ok(self.optional(select).await?.is_some())
    }
}

impl Tx {
    pub async fn upsert_provider(
        &mut self,
        declared: &ProviderDeclaration,
        sealed_secret: &str,
        fault: Option<&str>,
    ) -> Result<()> {
        let upsert = "INSERT INTO providers (name, declared, sealed_secret, fault) VALUES ($1, $2, $3, $4) ON CONFLICT \
                      (name) DO UPDATE SET declared = $2, sealed_secret = $3, fault = $4, absent_since = NULL";
        self.run(sql!(upsert, declared.name, Json(declared), sealed_secret, fault)).await.map(drop)
    }

    pub async fn set_provider_issuer(&mut self, name: &str, issuer: &str) -> Result<()> {
        self.run(sql!("UPDATE providers SET issuer = $1 WHERE name = $2", issuer, name)).await.map(drop)
    }

    pub async fn mark_provider_absent(&mut self, name: &str) -> Result<()> {
        self.run(sql!("UPDATE providers SET absent_since = $1 WHERE name = $2", self.now, name)).await.map(drop)
    }

    /// Returns whether it existed.
    pub async fn delete_provider(&mut self, name: &str) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM providers WHERE name = $1", name)).await? > 0)
    }
}

fn read_provider(row: &Row) -> Result<Provider> {
    Ok(Provider { declared: row.json("declared")?, fault: row.get("fault")?, sealed_secret: row.get("sealed_secret")? })
}
