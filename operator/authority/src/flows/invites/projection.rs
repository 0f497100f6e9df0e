//! Keeps the table `invites` in step with the resources, and each link in its Secret.

use secrecy::{ExposeSecret, SecretString};

use crate::authority::Authority;
use crate::model::secret::{digest_of, random_secret};
use crate::model::{Actor, Error, Invite, InviteDeclaration, InvitePhase, Result};

#[derive(Debug)]
pub struct InviteStatus {
    pub phase: InvitePhase,
    pub uses: i64,
    /// The link, if the Secret must be written.
    pub write: Option<SecretString>,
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
            InviteStatus { phase: invite.phase, uses: invite.uses, write: (held != Some(&link)).then(|| link.into()) }
        };
        if let Some(stored) = self.store.read()?.invite_named(&declared.name).await?
            && stored.declared == *declared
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
        // A resource that is restored with its Secret has a new uid, and is still the same invite.
        let same = stored.as_ref().filter(|stored| stored.uid == declared.uid || stored.digest == digest);
        if stored.as_ref().is_none_or(|stored| stored.digest != digest) {
            tx.mark_invite_revoked(&declared.name).await?;
        }
        tx.upsert_invite(&digest, declared, same.map_or(0, |same| same.uses)).await?;
        tx.audit(&Actor::RESOURCE, declared.event(if same.is_some() { "invite.updated" } else { "invite.created" }))
            .await?;
        let saved = tx.invite_named(&declared.name).await?;
        tx.commit().await?;
        let saved = saved.ok_or_else(|| Error::Internal("an invite was not saved".to_owned()))?;
        Ok(status(saved, code.expose_secret()))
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
