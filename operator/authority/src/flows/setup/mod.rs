//! A new installation lets nobody in until it has an owner: by the wizard, by one call, or by declaring one.

mod headless;
mod token;
mod wizard;

use secrecy::SecretString;
use serde_json::{Value, json};
use wicket_link::Role;

pub use token::generate_setup_token;
pub use wizard::{WIZARD_LIFETIME, Wizard};

use super::community_administration::NewCommunity;
use super::resource_writes::{Write, update_member, with_membership};
use crate::authority::Authority;
use crate::model::names::{display_name, normalise_email, slug};
use crate::model::secret::random_id;
use crate::model::{Actor, Error, Member, Resource, ResourceKind, Resources, Result};

/// An owner who signs in with a password.
pub struct NewOwner {
    /// Free text, from which the Member's name is made.
    pub name: String,
    pub email: String,
    pub password: SecretString,
}

impl Authority {
    /// Records which Member this token makes the owner, before their resource can be seen.
    async fn record_setup_owner(&self, selector: &str, member_id: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.require_setup_mode().await?;
        tx.set_setup_owner(selector, member_id).await?;
        tx.commit().await
    }

    async fn promote(
        &self,
        resources: &dyn Resources,
        selector: &str,
        member: &Member,
        mut spec: Value,
    ) -> Result<Member> {
        self.record_setup_owner(selector, &member.id).await?;
        spec["role"] = json!(Role::Owner);
        spec["suspended"] = json!(false);
        let email = spec["email"].as_str().map(str::to_owned).or_else(|| member.email.clone());
        update_member(resources, member, &Actor::SYSTEM, |_| Ok(Write::Patch(spec.clone()))).await?;
        self.await_member(&member.name, |now| now.role == Role::Owner && !now.suspended && now.email == email).await
    }

    /// The Member, without the password. One of that name is taken over, since an earlier try may have made it.
    async fn declare_owner(&self, resources: &dyn Resources, selector: &str, owner: &NewOwner) -> Result<Member> {
        let email =
            normalise_email(&owner.email).ok_or_else(|| Error::Invalid("email must be an email address".to_owned()))?;
        let shown = display_name(&owner.name).ok_or_else(|| Error::Invalid("name must not be empty".to_owned()))?;
        let mut name = slug(&shown);
        if name.is_empty() {
            name = "owner".to_owned();
        }
        let mut spec = json!({"displayName": shown, "email": email});
        if let Some(existing) = self.member(&name).await? {
            return self.promote(resources, selector, &existing, spec).await;
        }
        let id = random_id();
        self.record_setup_owner(selector, &id).await?;
        spec["id"] = json!(id);
        spec["role"] = json!(Role::Owner);
        resources.create(ResourceKind::Member, &name, spec, &Actor::SYSTEM).await?;
        self.await_member(&name, |member| member.id == id).await
    }

    async fn create_first_community(
        &self,
        resources: &dyn Resources,
        owner: &Member,
        new: &NewCommunity,
    ) -> Result<Member> {
        let name = new.checked_name()?;
        if self.community(&name).await?.is_none() {
            self.create_community(resources, new, &Actor::named(&owner.name, None)).await?;
        }
        let as_owner = |read: &Resource| Ok(Write::Patch(with_membership(read, &name, Some(Role::Owner))));
        update_member(resources, owner, &Actor::SYSTEM, as_owner).await?;
        self.await_member(&owner.name, |member| member.is_in(&name)).await
    }
}
