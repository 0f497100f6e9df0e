//! Links that let people into a community. Only the digest of a link's code is kept here; the link is in a Secret.

mod acceptance;
mod projection;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::Role;

pub use projection::InviteStatus;

use crate::store::{Db, Row, Statement};
use crate::{AuditEvent, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InviteDeclaration {
    pub name: String,
    pub uid: String,
    pub community: String,
    /// The role in the community.
    pub role: Role,
    pub max_uses: Option<u32>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvitePhase {
    #[error("this invite is open")]
    Open,
    #[error("this invite has expired")]
    Expired,
    #[error("this invite has been used up")]
    UsedUp,
    #[error("this invite has been revoked")]
    Revoked,
}

#[derive(Clone, Debug)]
pub struct Invite {
    pub declared: InviteDeclaration,
    pub phase: InvitePhase,
    pub uses: i64,
    digest: wicket_link::Digest,
    absent: bool,
}

impl std::ops::Deref for Invite {
    type Target = InviteDeclaration;

    fn deref(&self) -> &InviteDeclaration {
        &self.declared
    }
}

impl InviteDeclaration {
    fn event(&self, action: &'static str) -> AuditEvent {
        AuditEvent::new(action, format!("invite/{}", self.name))
            .in_community(Some(&self.community))
            .with("role", self.role)
    }
}

impl Invite {
    fn from_row(row: &Row, now: Timestamp) -> Result<Self> {
        let (declared, uses): (InviteDeclaration, i64) = (row.json("declared")?, row.get("uses")?);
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
        Ok(Self { declared, phase, uses, digest: row.get("digest")?, absent })
    }
}

impl Db {
    async fn invites(&mut self, mut filter: Statement) -> Result<Vec<Invite>> {
        filter.text = format!("SELECT * FROM invites WHERE {} ORDER BY name", filter.text).into();
        let rows = self.all(filter).await?;
        let read = |row: &Row| {
            Invite::from_row(row, self.now).inspect_err(|error| tracing::error!(%error, "an invite is damaged"))
        };
        // A damaged one lets nobody in, and holds up no other.
        Ok(rows.iter().flat_map(read).collect())
    }

    pub(crate) async fn invite_named(&mut self, name: &str) -> Result<Option<Invite>> {
        Ok(self.invites(sql!("name = $1 AND revoked_at IS NULL", name)).await?.pop())
    }
}
