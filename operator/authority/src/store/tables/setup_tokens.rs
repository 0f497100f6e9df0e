//! Setup tokens, found by their first characters. At most one is active.

use std::time::Duration;

use jiff::Timestamp;
use wicket_link::Digest;

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

pub(crate) struct SetupTokenState {
    pub is_active: bool,
    pub is_consumed: bool,
    pub expires_at: Timestamp,
    /// Until then, a headless setup is using it.
    pub reserved_until: Option<Timestamp>,
}

pub(crate) struct StoredWizard {
    pub selector: String,
    pub owner_id: Option<String>,
}

impl Db {
    pub async fn setup_token_hash(&mut self, selector: &str) -> Result<Option<String>> {
        let row = self.optional(sql!("SELECT hash FROM setup_tokens WHERE selector = $1", selector)).await?;
        row.map(|row| row.get("hash")).transpose()
    }

    /// The token must exist.
    pub async fn setup_token_state(&mut self, selector: &str) -> Result<SetupTokenState> {
        let row = self.one(sql!("SELECT * FROM setup_tokens WHERE selector = $1", selector)).await?;
        Ok(SetupTokenState {
            is_active: row.get::<Option<i64>>("active")?.is_some(),
            is_consumed: row.get::<Option<Timestamp>>("consumed_at")?.is_some(),
            expires_at: row.get("expires_at")?,
            reserved_until: row.get("reserved_until")?,
        })
    }

    /// The wizard that this browser opened, unless that was longer ago than `max_age`.
    pub async fn stored_wizard(&mut self, browser: &Digest, max_age: Duration) -> Result<Option<StoredWizard>> {
        let select = "SELECT selector, owner_id FROM setup_tokens WHERE browser = $1 AND consumed_at > $2";
        let Some(row) = self.optional(sql!(select, browser, self.now - max_age)).await? else { return Ok(None) };
        Ok(Some(StoredWizard { selector: row.get("selector")?, owner_id: row.get("owner_id")? }))
    }
}

impl Tx {
    pub async fn insert_setup_token(
        &mut self,
        selector: &str,
        hash: &str,
        issued_by: Option<&str>,
        expires_at: Timestamp,
    ) -> Result<()> {
        let insert = "INSERT INTO setup_tokens (selector, hash, active, issued_by, issued_at, expires_at) \
                      VALUES ($1, $2, 1, $3, $4, $5)";
        self.run(sql!(insert, selector, hash, issued_by, self.now, expires_at)).await.map(drop)
    }

    /// Also closes every wizard.
    pub async fn deactivate_setup_tokens(&mut self) -> Result<()> {
        self.run(sql!("UPDATE setup_tokens SET active = NULL, browser = NULL")).await.map(drop)
    }

    /// Returns false if it was not active.
    pub async fn mark_setup_token_consumed(&mut self, selector: &str) -> Result<bool> {
        let update = "UPDATE setup_tokens SET active = NULL, consumed_at = $1 WHERE selector = $2 AND active = 1";
        Ok(self.run(sql!(update, self.now, selector)).await? > 0)
    }

    /// `None` releases it.
    pub async fn reserve_setup_token(&mut self, selector: &str, until: Option<Timestamp>) -> Result<()> {
        self.run(sql!("UPDATE setup_tokens SET reserved_until = $1 WHERE selector = $2", until, selector))
            .await
            .map(drop)
    }

    pub async fn set_setup_browser(&mut self, selector: &str, browser: &Digest) -> Result<()> {
        self.run(sql!("UPDATE setup_tokens SET browser = $1 WHERE selector = $2", browser, selector)).await.map(drop)
    }

    pub async fn set_setup_owner(&mut self, selector: &str, member_id: &str) -> Result<()> {
        self.run(sql!("UPDATE setup_tokens SET owner_id = $1 WHERE selector = $2", member_id, selector)).await.map(drop)
    }
}
