//! Whether the installation still needs setting up. Setup ends that, and so does declaring an owner who can sign in.

use std::sync::atomic::Ordering::Relaxed;

use wicket_link::Role;

use crate::authority::Authority;
use crate::model::secret::random_bytes;
use crate::model::{Actor, AuditEvent, Error, Result, SetupRefusal};
use crate::store::Tx;

const FINISHED: &str = "setup-finished";

impl Authority {
    /// Once false, false for good.
    pub async fn needs_setup(&self) -> Result<bool> {
        if !self.setup_finished.load(Relaxed) && self.store.read()?.installation_value(FINISHED).await?.is_some() {
            self.setup_finished.store(true, Relaxed);
        }
        Ok(!self.setup_finished.load(Relaxed))
    }

    /// For a program that gives its owner another way in. Doing so again changes nothing.
    pub async fn finish_setup(&self, actor: &Actor) -> Result<()> {
        let mut tx = self.store.write().await?;
        match self.mark_setup_finished(&mut tx, actor, "declared").await {
            Ok(()) => tx.commit().await,
            Err(Error::Setup(SetupRefusal::Finished)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Finishes setup if a declared owner can sign in. One whom setup itself is making does not count.
    pub(crate) async fn finish_setup_if_declared(&self) -> Result<()> {
        if !self.needs_setup().await? {
            return Ok(());
        }
        let candidates = self.store.read()?.possible_owners().await?;
        let mut ready = self.providers().await?;
        ready.retain(|provider| provider.fault.is_none());
        for member in candidates {
            let has_identity =
                member.identities.iter().any(|claim| ready.iter().any(|provider| provider.name == claim.provider));
            let can_sign_in = has_identity || (member.has_password && member.email.is_some());
            if member.role == Role::Owner && !member.suspended && can_sign_in {
                return self.finish_setup(&Actor::RESOURCE).await;
            }
        }
        Ok(())
    }

    pub async fn require_setup_mode(&self) -> Result<()> {
        if self.needs_setup().await? { Ok(()) } else { Err(Error::Setup(SetupRefusal::Finished)) }
    }

    /// Of two that race, the second is refused.
    pub(crate) async fn mark_setup_finished(&self, tx: &mut Tx, actor: &Actor, method: &str) -> Result<()> {
        tx.require_setup_mode().await?;
        let probe = random_bytes::<16>();
        tx.set_installation_value(FINISHED, &self.vault.seal(FINISHED, &probe)?).await?;
        if self.vault.open(FINISHED, &tx.installation_value(FINISHED).await?.unwrap_or_default())? != probe {
            return Err(Error::WrongKey);
        }
        tx.deactivate_setup_tokens().await?;
        tx.audit(actor, AuditEvent::new("setup.finished", "installation").with("method", method)).await
    }
}

impl Tx {
    pub(crate) async fn is_setup_finished(&mut self) -> Result<bool> {
        Ok(self.installation_value(FINISHED).await?.is_some())
    }

    pub(crate) async fn require_setup_mode(&mut self) -> Result<()> {
        if self.is_setup_finished().await? { Err(Error::Setup(SetupRefusal::Finished)) } else { Ok(()) }
    }
}
