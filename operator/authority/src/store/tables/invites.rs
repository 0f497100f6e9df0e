//! Invites, by the digest of their link's code. A revoked one is kept, so that its link can say so.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::Digest;

use crate::model::{Invite, InviteDeclaration, InvitePhase, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::{Json, Statement};

/// The column `declared`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct StoredDeclaration {
    #[serde(flatten)]
    declared: InviteDeclaration,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    restored_expiry: Option<Timestamp>,
}

impl Db {
    /// Revoked or not.
    pub async fn invite_by_code(&mut self, code: &Digest) -> Result<Option<Invite>> {
        Ok(self.read_invites(sql!("SELECT * FROM invites WHERE digest = $1", code)).await?.pop())
    }

    pub async fn invite_named(&mut self, name: &str) -> Result<Option<Invite>> {
        Ok(self.read_invites(sql!("SELECT * FROM invites WHERE name = $1 AND revoked_at IS NULL", name)).await?.pop())
    }

    /// Whether an invite of this name has been deleted, and none has been made since.
    pub async fn is_invite_deleted(&mut self, name: &str) -> Result<bool> {
        let select = "SELECT COUNT(*) AS links, COUNT(revoked_at) AS revoked FROM invites WHERE name = $1";
        let row = self.one(sql!(select, name)).await?;
        let (links, revoked): (i64, i64) = (row.get("links")?, row.get("revoked")?);
        Ok(links > 0 && links == revoked)
    }

    /// Those whose resource exists, in order of name.
    pub async fn invites(&mut self) -> Result<Vec<Invite>> {
        self.read_invites(sql!("SELECT * FROM invites WHERE revoked_at IS NULL AND absent = 0 ORDER BY name")).await
    }

    pub async fn count_invites(&mut self) -> Result<i64> {
        self.one(sql!("SELECT COUNT(*) AS held FROM invites")).await?.get("held")
    }

    /// A damaged one is left out, so that it lets nobody in and holds up no other.
    async fn read_invites(&mut self, select: Statement) -> Result<Vec<Invite>> {
        let mut invites = Vec::new();
        for row in self.all(select).await? {
            match read_invite(&row, self.now) {
                Ok(invite) => invites.push(invite),
                Err(error) => tracing::error!(%error, "an invite is damaged"),
            }
        }
        Ok(invites)
    }
}

impl Tx {
    /// `uses` applies only to a new row.
    pub async fn upsert_invite(
        &mut self,
        code: &Digest,
        declared: &InviteDeclaration,
        restored_expiry: Option<Timestamp>,
        uses: i64,
    ) -> Result<()> {
        let stored = StoredDeclaration { declared: declared.clone(), restored_expiry };
        let upsert = "INSERT INTO invites (digest, name, declared, uses) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (digest) DO UPDATE SET declared = $3, absent = 0";
        self.run(sql!(upsert, code, declared.name, Json(&stored), uses)).await.map(drop)
    }

    pub async fn add_invite_uses(&mut self, name: &str, uses: i64) -> Result<()> {
        let update = "UPDATE invites SET uses = uses + $1 WHERE name = $2 AND revoked_at IS NULL";
        self.run(sql!(update, uses, name)).await.map(drop)
    }

    pub async fn mark_invite_absent(&mut self, code: &Digest) -> Result<()> {
        self.run(sql!("UPDATE invites SET absent = 1 WHERE digest = $1", code)).await.map(drop)
    }

    pub async fn mark_invite_revoked(&mut self, name: &str) -> Result<()> {
        let update = "UPDATE invites SET revoked_at = $1 WHERE name = $2 AND revoked_at IS NULL";
        self.run(sql!(update, self.now, name)).await.map(drop)
    }

    pub async fn purge_invites(&mut self, revoked_before: Timestamp) -> Result<()> {
        self.run(sql!("DELETE FROM invites WHERE revoked_at < $1", revoked_before)).await.map(drop)
    }
}

fn read_invite(row: &Row, now: Timestamp) -> Result<Invite> {
    let StoredDeclaration { declared, restored_expiry } = row.json("declared")?;
    let uses: i64 = row.get("uses")?;
    let absent = row.get("absent")?;
    let phase = if absent || row.get::<Option<Timestamp>>("revoked_at")?.is_some() {
        InvitePhase::Revoked
    } else if declared.max_uses.is_some_and(|most| uses >= i64::from(most)) {
        InvitePhase::UsedUp
    } else if declared.expires_at.is_some_and(|expiry| expiry <= now) {
        InvitePhase::Expired
    } else {
        InvitePhase::Open
    };
    Ok(Invite { declared, phase, uses, digest: row.get("digest")?, absent, restored_expiry })
}
