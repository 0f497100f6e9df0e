//! Keeps the table `invites` in step with the resources, and each link in its Secret.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use crate::authority::Authority;
use crate::model::clock::{LATEST, earliest};
use crate::model::secret::{digest_of, random_secret};
use crate::model::{Actor, Error, Invite, InviteDeclaration, InvitePhase, Result};

#[derive(Debug)]
pub struct InviteStatus {
    pub phase: InvitePhase,
    pub uses: i64,
    /// Earlier than the declaration says, if the resource has been restored.
    pub expires_at: Option<Timestamp>,
    /// The link, if the Secret must be written.
    pub write: Option<SecretString>,
}

impl InviteStatus {
    fn of(invite: &Invite, write: Option<SecretString>) -> Self {
        Self { phase: invite.phase, uses: invite.uses, expires_at: invite.expires_at, write }
    }
}

impl Authority {
    /// `in_secret` must be fresh, not cached. A Secret without the current link gets a new one, which ends the old:
    /// that recovers from a crash before the write, and is how a user replaces a link.
    pub async fn apply_invite(
        &self,
        declared: &InviteDeclaration,
        in_secret: Option<&SecretString>,
    ) -> Result<InviteStatus> {
        if self.community(&declared.community).await?.is_none() {
            return Err(Error::NotFound(format!("there is no Community named {}", declared.community)));
        }
        let held = in_secret.map(|link| link.expose_secret().trim());
        let held_code = held.and_then(|link| link.rsplit('/').next());
        let is_delivered = |invite: &Invite| held_code.map(digest_of) == Some(invite.digest);
        let status = |invite: Invite, code: &str| {
            let link = format!("{}/invite/{code}", self.settings.portal_url);
            InviteStatus::of(&invite, (held != Some(&link)).then(|| link.into()))
        };
        if let Some(stored) = self.store.read()?.invite_named(&declared.name).await?
            && stored.declared == continued(declared, Some(&stored)).0
            && !stored.absent
            && is_delivered(&stored)
        {
            return Ok(status(stored, held_code.unwrap_or_default()));
        }

        let mut tx = self.store.write().await?;
        let stored = tx.invite_named(&declared.name).await?;
        let code: SecretString = match (&stored, held_code) {
            (Some(stored), Some(code)) if is_delivered(stored) => code.into(),
            _ => random_secret(),
        };
        let digest = digest_of(code.expose_secret());
        let (declared, restored_expiry) = continued(declared, stored.as_ref());
        if stored.as_ref().is_none_or(|stored| stored.digest != digest) {
            tx.mark_invite_revoked(&declared.name).await?;
        }
        tx.upsert_invite(&digest, &declared, restored_expiry, stored.as_ref().map_or(0, |stored| stored.uses)).await?;
        tx.audit(&Actor::RESOURCE, declared.event(if stored.is_some() { "invite.updated" } else { "invite.created" }))
            .await?;
        let saved = tx.invite_named(&declared.name).await?;
        tx.commit().await?;
        let saved = saved.ok_or_else(|| Error::Internal("an invite was not saved".to_owned()))?;
        Ok(status(saved, code.expose_secret()))
    }

    /// For a resource whose Secret is missing. If the resource has been restored and the Secret may follow, this keeps the
    /// stored link in effect and returns its status. The stored uid stays until [`Authority::apply_invite`] is called.
    pub async fn keep_restored_invite(&self, declared: &InviteDeclaration) -> Result<Option<InviteStatus>> {
        let is_restored = |stored: &Invite| stored.uid != declared.uid;
        if !self.store.read()?.invite_named(&declared.name).await?.as_ref().is_some_and(is_restored) {
            return Ok(None);
        }
        let mut tx = self.store.write().await?;
        let Some(stored) = tx.invite_named(&declared.name).await?.filter(is_restored) else { return Ok(None) };
        let kept = InviteDeclaration { uid: stored.uid.clone(), ..continued(declared, Some(&stored)).0 };
        if stored.absent || stored.declared != kept {
            tx.upsert_invite(&stored.digest, &kept, stored.restored_expiry, stored.uses).await?;
            tx.audit(&Actor::RESOURCE, kept.event("invite.updated")).await?;
        }
        let saved = tx.invite_named(&declared.name).await?;
        tx.commit().await?;
        Ok(saved.map(|saved| InviteStatus::of(&saved, None)))
    }

    /// Whether the latest invite of this name was deleted. That is remembered for 30 days.
    pub async fn is_invite_deleted(&self, name: &str) -> Result<bool> {
        self.store.read()?.is_invite_deleted(name).await
    }

    /// A watched deletion. The link says from then on that it was revoked.
    pub async fn delete_invite(&self, name: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        let invite = tx.invite_named(name).await?;
        tx.mark_invite_revoked(name).await?;
        if let Some(invite) = invite {
            tx.audit(&Actor::RESOURCE, invite.event("invite.revoked")).await?;
        }
        tx.commit().await
    }

    /// Closes the invites that a complete list of names lacks. They open again if they come back.
    pub async fn retain_invites(&self, listed: &[String]) -> Result<()> {
        for invite in self.store.read()?.invites().await? {
            if !listed.contains(&invite.name) {
                let mut tx = self.store.write().await?;
                tx.mark_invite_absent(&invite.digest).await?;
                tx.audit(&Actor::SYSTEM, invite.event("invite.missing")).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }
}

/// The declaration to store, and its `restored_expiry`.
///
/// Until a deletion has been seen, a resource of the same name is the same invite, whatever its uid. Its expiry counts from
/// the resource's creation, so a restore would renew it. The earlier one therefore holds until an edit lengthens the `ttl`.
fn continued(declared: &InviteDeclaration, stored: Option<&Invite>) -> (InviteDeclaration, Option<Timestamp>) {
    let expiry = declared.expires_at.unwrap_or(LATEST);
    match stored.filter(|stored| stored.uid != declared.uid || stored.restored_expiry >= Some(expiry)) {
        Some(stored) => {
            let expires_at = earliest(declared.expires_at, stored.expires_at);
            (InviteDeclaration { expires_at, ..declared.clone() }, Some(expiry))
        }
        None => (declared.clone(), None),
    }
}
