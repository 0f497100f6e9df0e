//! ServiceAccount tokens that the API server has accepted.

use jiff::Timestamp;
use wicket_link::Digest;

use crate::model::{Result, TokenBinding};
use crate::store::db::Db;
use crate::store::statement::Json;
use crate::store::{BATCH, Tx};

pub(crate) struct ReviewedToken {
    pub binding: TokenBinding,
    /// Why it no longer works.
    pub ended: Option<String>,
    pub expires_at: Timestamp,
}

impl Db {
    pub async fn reviewed_token(&mut self, digest: &Digest) -> Result<Option<ReviewedToken>> {
        let select = "SELECT * FROM reviewed_tokens WHERE digest = $1 AND expires_at > $2";
        let Some(row) = self.optional(sql!(select, digest, self.now)).await? else { return Ok(None) };
        let binding = row.json("binding")?;
        Ok(Some(ReviewedToken { binding, ended: row.get("ended")?, expires_at: row.get("expires_at")? }))
    }

    /// Each once. A damaged row is left out, and gives no access either.
    pub async fn live_token_bindings(&mut self) -> Result<Vec<TokenBinding>> {
        let select = "SELECT DISTINCT binding FROM reviewed_tokens WHERE ended IS NULL AND expires_at > $1";
        Ok(self.all(sql!(select, self.now)).await?.iter().filter_map(|row| row.json("binding").ok()).collect())
    }

    pub async fn count_reviewed_tokens(&mut self, account: &str) -> Result<i64> {
        let select = "SELECT COUNT(*) AS held FROM reviewed_tokens WHERE account = $1 AND expires_at > $2";
        self.one(sql!(select, account, self.now)).await?.get("held")
    }
}

impl Tx {
    /// A token that has ended meanwhile stays so.
    pub async fn upsert_reviewed_token(&mut self, digest: &Digest, token: &ReviewedToken) -> Result<()> {
        let upsert = "INSERT INTO reviewed_tokens (digest, account, binding, expires_at) VALUES ($1, $2, $3, $4) \
             ON CONFLICT (digest) DO UPDATE SET expires_at = $4";
        let ReviewedToken { binding, expires_at, .. } = token;
        self.run(sql!(upsert, digest, binding.account_name(), Json(binding), expires_at)).await.map(drop)
    }

    /// Returns whether any of them worked until now.
    pub async fn end_reviewed_tokens(&mut self, binding: &TokenBinding, reason: &str) -> Result<bool> {
        let update = "UPDATE reviewed_tokens SET ended = $1 WHERE account = $2 AND binding = $3 AND ended IS NULL";
        Ok(self.run(sql!(update, reason, binding.account_name(), Json(binding))).await? > 0)
    }

    pub async fn prune_reviewed_tokens(&mut self) -> Result<usize> {
        let delete = "DELETE FROM reviewed_tokens WHERE digest IN (SELECT digest FROM reviewed_tokens WHERE expires_at <= $1 LIMIT $2)";
        Ok(self.run(sql!(delete, self.now, BATCH)).await? as usize)
    }
}
