//! The digests of the unused recovery codes of each second factor.

use wicket_link::Digest;

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

impl Db {
    pub async fn count_recovery_codes(&mut self, member_id: &str) -> Result<i64> {
        let select = sql!("SELECT COUNT(*) AS codes FROM recovery_codes WHERE member_id = $1", member_id);
        self.one(select).await?.get("codes")
    }
}

impl Tx {
    pub async fn insert_recovery_code(&mut self, member_id: &str, code: &Digest) -> Result<()> {
        self.run(sql!("INSERT INTO recovery_codes (member_id, digest) VALUES ($1, $2)", member_id, code))
            .await
            .map(drop)
    }

    /// Returns whether the Member had it.
    pub async fn delete_recovery_code(&mut self, member_id: &str, code: &Digest) -> Result<bool> {
        let delete = sql!("DELETE FROM recovery_codes WHERE member_id = $1 AND digest = $2", member_id, code);
        Ok(self.run(delete).await? > 0)
    }
}
