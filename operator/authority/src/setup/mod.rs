//! A new installation lets nobody in until it has an owner: by the wizard, by one call, or by declaring one.

mod headless;
mod token;
mod wizard;

use std::sync::atomic::Ordering::Relaxed;

use secrecy::SecretString;
use serde_json::{Value, json};
use wicket_link::Role;

pub use token::generate_setup_token;
pub use wizard::{WIZARD_LIFETIME, Wizard};

use crate::names::{display_name, plain_email, slug};
use crate::resource_writes::{Write, update_member, with_membership};
use crate::secret::{random_bytes, random_id};
use crate::store::Tx;
use crate::{
    Actor, AuditEvent, Authority, Error, Member, NewCommunity, Resource, ResourceKind, Resources, Result, members,
};

const FINISHED: &str = "setup-finished";

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetupRefusal {
    #[error("that is not the setup token")]
    WrongToken,
    #[error("the setup token has expired or been replaced: `wicket setup-token` issues another")]
    ExpiredToken,
    #[error("the setup token has been used: `wicket setup-token` issues another")]
    ConsumedToken,
    #[error("this installation has been set up already")]
    Finished,
}

/// An owner who signs in with a password.
pub struct NewOwner {
    /// Free text, from which the Member's name is made.
    pub name: String,
    pub email: String,
    pub password: SecretString,
}

impl Authority {
    /// Once false, false for good.
    pub async fn needs_setup(&self) -> Result<bool> {
        if !self.set_up.load(Relaxed) && self.store.read()?.fact(FINISHED).await?.is_some() {
            self.set_up.store(true, Relaxed);
        }
        Ok(!self.set_up.load(Relaxed))
    }

    /// For a program that gives its owner another way in. Doing so again changes nothing.
    pub async fn finish_setup(&self, actor: &Actor) -> Result<()> {
        let mut tx = self.store.write().await?;
        match self.close_setup(&mut tx, actor, "declared").await {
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
        let select = format!(
            "SELECT {} FROM members m WHERE absent_since IS NULL AND declared LIKE '%\"role\":\"owner\"%' \
             AND NOT EXISTS (SELECT 1 FROM setup_tokens t WHERE t.owner_id = m.id AND m.password_source IS NULL)",
            members::COLUMNS
        );
        let candidates = self.store.read()?.all(sql!(select)).await?;
        let mut ready = self.providers().await?;
        ready.retain(|provider| provider.fault.is_none());
        for row in candidates {
            let member = Member::from_row(&row)?;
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
    async fn close_setup(&self, tx: &mut Tx, actor: &Actor, method: &str) -> Result<()> {
        tx.require_setup_mode().await?;
        let probe = random_bytes::<16>();
        tx.set_fact(FINISHED, &self.vault.seal(FINISHED, &probe)?).await?;
        if self.vault.open(FINISHED, &tx.fact(FINISHED).await?.unwrap_or_default())? != probe {
            return Err(Error::WrongKey);
        }
        tx.run(sql!("UPDATE setup_tokens SET active = NULL, browser = NULL")).await?;
        tx.audit(actor, AuditEvent::new("setup.finished", "installation").with("method", method)).await
    }

    /// Notes whom the token with this selector makes the owner, before their resource can be seen.
    async fn name_owner(&self, selector: &str, member_id: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.run(sql!("UPDATE setup_tokens SET owner_id = $1 WHERE selector = $2", member_id, selector)).await?;
        tx.commit().await
    }

    async fn promote(
        &self,
        resources: &dyn Resources,
        selector: &str,
        member: &Member,
        mut spec: Value,
    ) -> Result<Member> {
        self.name_owner(selector, &member.id).await?;
        (spec["role"], spec["suspended"]) = (json!(Role::Owner), json!(false));
        let email = spec["email"].as_str().map(str::to_owned).or_else(|| member.email.clone());
        update_member(resources, member, &Actor::SYSTEM, |_| Ok(Write::Patch(spec.clone()))).await?;
        self.await_member(&member.name, |now| now.role == Role::Owner && !now.suspended && now.email == email).await
    }

    /// The Member, without the password. One of that name is taken over, since an earlier try may have made it.
    async fn declare_owner(&self, resources: &dyn Resources, selector: &str, owner: &NewOwner) -> Result<Member> {
        let email =
            plain_email(&owner.email).ok_or_else(|| Error::Invalid("email must be an email address".to_owned()))?;
        let shown = display_name(&owner.name).ok_or_else(|| Error::Invalid("name must not be empty".to_owned()))?;
        let name = Some(slug(&shown)).filter(|name| !name.is_empty()).unwrap_or_else(|| "owner".to_owned());
        let mut spec = json!({"displayName": shown, "email": email});
        if let Some(existing) = self.member(&name).await? {
            return self.promote(resources, selector, &existing, spec).await;
        }
        let id = random_id();
        self.name_owner(selector, &id).await?;
        (spec["id"], spec["role"]) = (json!(id), json!(Role::Owner));
        resources.create(ResourceKind::Member, &name, spec, &Actor::SYSTEM).await?;
        self.await_member(&name, |member| member.id == id).await
    }

    async fn found_community(&self, resources: &dyn Resources, owner: &Member, new: &NewCommunity) -> Result<Member> {
        let name = new.checked_name()?;
        if self.community(&name).await?.is_none() {
            self.create_community(resources, new, &Actor::named(&owner.name, None)).await?;
        }
        let as_owner = |read: &Resource| Ok(Write::Patch(with_membership(read, &name, Some(Role::Owner))));
        update_member(resources, owner, &Actor::SYSTEM, as_owner).await?;
        self.await_member(&owner.name, |member| member.is_in(&name)).await
    }
}

impl Tx {
    async fn require_setup_mode(&mut self) -> Result<()> {
        self.fact(FINISHED).await?.map_or(Ok(()), |_| Err(Error::Setup(SetupRefusal::Finished)))
    }
}
