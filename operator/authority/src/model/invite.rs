use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::Role;

use super::audit::AuditEvent;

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
    pub(crate) digest: wicket_link::Digest,
    pub(crate) absent: bool,
    /// What the resource says since it was restored, while `expires_at` is still the one from before.
    pub(crate) restored_expiry: Option<Timestamp>,
}

impl std::ops::Deref for Invite {
    type Target = InviteDeclaration;

    fn deref(&self) -> &InviteDeclaration {
        &self.declared
    }
}

impl InviteDeclaration {
    pub(crate) fn event(&self, action: &'static str) -> AuditEvent {
        AuditEvent::new(action, format!("invite/{}", self.name))
            .in_community(Some(&self.community))
            .with("role", self.role)
    }
}
