//! Each Member's TOTP seed.

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

pub(crate) struct StoredSecondFactor {
    pub sealed_seed: String,
    /// The time step of the last code accepted. None until the first one confirms the seed.
    pub last_step: Option<i64>,
}

impl Db {
    pub async fn second_factor(&mut self, member_id: &str) -> Result<Option<StoredSecondFactor>> {
        let select = sql!("SELECT * FROM second_factors WHERE member_id = $1", member_id);
        let Some(row) = self.optional(select).await? else { return Ok(None) };
        Ok(Some(StoredSecondFactor { sealed_seed: row.get("sealed_seed")?, last_step: row.get("last_step")? }))
    }

    /// One that has not been confirmed does not count.
    pub async fn has_second_factor(&mut self, member_id: &str) -> Result<bool> {
        let select =
            sql!("SELECT last_step FROM second_factors WHERE member_id = $1 AND last_step IS NOT NULL", member_id);
        Ok(self.optional(select).await?.is_some())
    }
}

impl Tx {
    /// Changes nothing if the Member has one already.
    pub async fn insert_second_factor(&mut self, member_id: &str, sealed_seed: &str) -> Result<()> {
        let insert = "INSERT INTO second_factors (member_id, sealed_seed) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.run(sql!(insert, member_id, sealed_seed)).await.map(drop)
    }

    pub async fn set_last_totp_step(&mut self, member_id: &str, step: Option<i64>) -> Result<()> {
        self.run(sql!("UPDATE second_factors SET last_step = $1 WHERE member_id = $2", step, member_id)).await.map(drop)
    }

    /// Returns whether there was one. Its recovery codes go with it.
    pub async fn delete_second_factor(&mut self, member_id: &str) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM second_factors WHERE member_id = $1", member_id)).await? > 0)
    }
}
