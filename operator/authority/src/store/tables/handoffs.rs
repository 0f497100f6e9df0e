//! The single-use codes that carry a portal session to a Gate.

use jiff::Timestamp;
use wicket_link::{Digest, GateKey};

use crate::model::Result;
use crate::store::Tx;
use crate::store::db::Db;

pub(crate) struct StoredHandOff {
    pub session_id: String,
    pub community: Option<String>,
    pub return_to: String,
}

impl Db {
    pub async fn hand_off_exists(&mut self, code: &Digest) -> Result<bool> {
        Ok(self.optional(sql!("SELECT gate FROM handoffs WHERE digest = $1", code)).await?.is_some())
    }
}

impl Tx {
    pub async fn insert_hand_off(
        &mut self,
        code: &Digest,
        gate: &GateKey,
        binding: &Digest,
        hand_off: &StoredHandOff,
        expires_at: Timestamp,
    ) -> Result<()> {
        let insert = "INSERT INTO handoffs (digest, session_id, gate, binding, community, return_to, expires_at) \
                      VALUES ($1, $2, $3, $4, $5, $6, $7)";
        let StoredHandOff { session_id, community, return_to } = hand_off;
        self.run(sql!(insert, code, session_id, gate, binding, community, return_to, expires_at)).await.map(drop)
    }

    /// Deletes and returns it, if it is unexpired and was made for this Gate and this browser.
    pub async fn take_hand_off(
        &mut self,
        code: &Digest,
        gate: &GateKey,
        binding: &Digest,
    ) -> Result<Option<StoredHandOff>> {
        let take =
            "DELETE FROM handoffs WHERE digest = $1 AND gate = $2 AND binding = $3 AND expires_at > $4 RETURNING *";
        let take = sql!(take, code, gate, binding, self.now);
        let Some(row) = self.optional(take).await? else { return Ok(None) };
        Ok(Some(StoredHandOff {
            session_id: row.get("session_id")?,
            community: row.get("community")?,
            return_to: row.get("return_to")?,
        }))
    }

    pub async fn prune_hand_offs(&mut self) -> Result<()> {
        self.run(sql!("DELETE FROM handoffs WHERE expires_at <= $1", self.now)).await.map(drop)
    }
}
