//! Communities. One whose resource is missing is kept, and is not found by name.

use jiff::Timestamp;

use crate::model::{Community, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;

pub(crate) struct StoredCommunity {
    pub community: Community,
    pub absent: bool,
}

impl Db {
    pub async fn community(&mut self, name: &str) -> Result<Option<Community>> {
        let select = sql!("SELECT * FROM communities WHERE name = $1 AND absent_since IS NULL", name);
        self.optional(select).await?.as_ref().map(read_community).transpose()
    }

    /// In order of name.
    pub async fn communities(&mut self) -> Result<Vec<Community>> {
        let select = sql!("SELECT * FROM communities WHERE absent_since IS NULL ORDER BY name");
        self.all(select).await?.iter().map(read_community).collect()
    }

    pub async fn communities_by_id_or_name(&mut self, id: &str, name: &str) -> Result<Vec<StoredCommunity>> {
        let rows = self.all(sql!("SELECT * FROM communities WHERE id = $1 OR name = $2", id, name)).await?;
        let read = |row: &Row| {
            let absent = row.get::<Option<Timestamp>>("absent_since")?.is_some();
            Ok(StoredCommunity { community: read_community(row)?, absent })
        };
        rows.iter().map(read).collect()
    }

    /// The names of those whose resource has been missing since before this time.
    pub async fn communities_absent_before(&mut self, time: Timestamp) -> Result<Vec<String>> {
        let rows = self.all(sql!("SELECT name FROM communities WHERE absent_since < $1", time)).await?;
        rows.iter().map(|row| row.get("name")).collect()
    }

    pub async fn do_owners_manage(&mut self, community: &str) -> Result<bool> {
        let select = "SELECT name FROM communities WHERE name = $1 AND absent_since IS NULL AND owners_manage = 1";
        Ok(self.optional(sql!(select, community)).await?.is_some())
    }

    pub async fn count_communities(&mut self) -> Result<i64> {
        self.one(sql!("SELECT COUNT(*) AS held FROM communities")).await?.get("held")
    }
}

impl Tx {
    pub async fn upsert_community(&mut self, community: &Community) -> Result<()> {
        let upsert = "INSERT INTO communities (id, name, display_name) VALUES ($1, $2, $3) \
                      ON CONFLICT (id) DO UPDATE SET display_name = $3, absent_since = NULL";
        self.run(sql!(upsert, community.id, community.name, community.display_name)).await.map(drop)
    }

    pub async fn set_owners_manage(&mut self, id: &str, owners_manage: bool) -> Result<()> {
        self.run(sql!("UPDATE communities SET owners_manage = $1 WHERE id = $2", owners_manage, id)).await.map(drop)
    }

    pub async fn mark_community_absent(&mut self, id: &str) -> Result<()> {
        self.run(sql!("UPDATE communities SET absent_since = $1 WHERE id = $2", self.now, id)).await.map(drop)
    }

    /// Returns whether it existed.
    pub async fn delete_community(&mut self, name: &str) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM communities WHERE name = $1", name)).await? > 0)
    }
}

fn read_community(row: &Row) -> Result<Community> {
    Ok(Community { id: row.get("id")?, name: row.get("name")?, display_name: row.get("display_name")? })
}
