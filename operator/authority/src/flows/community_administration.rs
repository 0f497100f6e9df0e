//! Managing communities and their invites. Each call writes a resource, and returns once that has taken effect.

use std::time::Duration;

use secrecy::SecretString;
use serde_json::json;
use wicket_link::Role;

use super::resource_writes::{role_in, until_reconciled, without_nulls};
use crate::authority::Authority;
use crate::model::names::{check_name, display_name, slug};
use crate::model::secret::random_bytes;
use crate::model::{Actor, AuditEvent, Caller, Error, Resource, ResourceKind, Resources, Result, duration_text};

/// What is absent stays as it is.
#[derive(Default)]
pub struct CommunityChange {
    /// Empty text removes it.
    pub display_name: Option<String>,
    pub owners_manage: Option<bool>,
}

pub struct NewCommunity {
    /// Absent: made from `display_name`.
    pub name: Option<String>,
    pub display_name: String,
}

pub struct NewInvite {
    pub community: String,
    pub role: Role,
    pub max_uses: Option<u32>,
    pub ttl: Option<Duration>,
}

impl NewCommunity {
    pub fn checked_name(&self) -> Result<String> {
        let name = self.name.as_deref().map_or_else(|| slug(&self.display_name), |name| name.trim().to_owned());
        check_name("the community's slug", &name)?;
        Ok(name)
    }
}

impl Authority {
    pub async fn add_community(&self, resources: &dyn Resources, caller: &Caller, new: &NewCommunity) -> Result<()> {
        caller.require_manager()?;
        // Members and Gates may list its name already.
        caller.require_non_expiring("add a community")?;
        self.create_community(resources, new, &caller.actor()).await
    }

    pub(crate) async fn create_community(
        &self,
        resources: &dyn Resources,
        new: &NewCommunity,
        actor: &Actor,
    ) -> Result<()> {
        let name = new.checked_name()?;
        let spec = without_nulls(json!({"displayName": display_name(&new.display_name)}));
        self.require_capacity_for(ResourceKind::Community, actor).await?;
        resources.create(ResourceKind::Community, &name, spec, actor).await?;
        self.record(actor, AuditEvent::new("community.added", format!("community/{name}")).in_community(Some(&name)))
            .await?;
        until_reconciled(|| self.community(&name)).await.map(drop)
    }

    pub async fn change_community(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        name: &str,
        change: CommunityChange,
    ) -> Result<()> {
        caller.require_manager()?;
        if change.owners_manage == Some(true) {
            caller.require_non_expiring("let a community's owners manage it")?;
        }
        let title = change.display_name.as_deref().map(display_name);
        let mut patch = without_nulls(json!({"ownersManage": change.owners_manage}));
        if let Some(title) = &title {
            patch["displayName"] = json!(title);
        }
        resources.patch(ResourceKind::Community, name, patch.clone(), &caller.actor()).await?;
        let event = AuditEvent::new("community.edited", format!("community/{name}")).in_community(Some(name));
        self.record(&caller.actor(), event.with("change", patch)).await?;
        until_reconciled(|| async {
            let has_title = self
                .community(name)
                .await?
                .is_some_and(|now| title.as_ref().is_none_or(|title| *title == now.display_name));
            let owners_manage = self.do_owners_manage(name).await?;
            Ok((has_title && change.owners_manage.is_none_or(|wanted| wanted == owners_manage)).then_some(()))
        })
        .await
    }

    pub async fn remove_community(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        caller.require_owner()?;
        resources.delete(ResourceKind::Community, name).await?;
        let event = AuditEvent::new("community.removed", format!("community/{name}")).in_community(Some(name));
        self.record(&caller.actor(), event).await?;
        until_reconciled(|| async { Ok(self.community(name).await?.is_none().then_some(())) }).await
    }

    /// Returns the invite's name.
    pub async fn add_invite(&self, resources: &dyn Resources, caller: &Caller, new: NewInvite) -> Result<String> {
        self.require_manager_of(caller, &new.community).await?;
        caller.require_non_expiring("make an invite")?;
        check_may_hold_link(caller, new.role)?;
        self.managed_community(caller, &new.community).await?;
        let name = format!("{}-{}", slug(&new.community), hex::encode(random_bytes::<3>()));
        let ttl = new.ttl.map(|ttl| duration_text(ttl.max(Duration::from_secs(1))));
        let spec = json!({"community": new.community, "role": new.role, "maxUses": new.max_uses, "ttl": ttl});
        self.require_capacity_for(ResourceKind::Invite, &caller.actor()).await?;
        resources.create(ResourceKind::Invite, &name, without_nulls(spec), &caller.actor()).await?;
        let event = AuditEvent::new("invite.added", format!("invite/{name}")).in_community(Some(&new.community));
        self.record(&caller.actor(), event).await?;
        until_reconciled(|| self.invite_link(resources, caller, &name)).await?;
        Ok(name)
    }

    /// Read from its Secret, if that has been written.
    pub async fn invite_link(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        name: &str,
    ) -> Result<Option<SecretString>> {
        let invite = self.managed_invite(resources, caller, name).await?;
        caller.require_non_expiring("read an invite's link")?;
        check_may_hold_link(caller, role_in(&invite.spec))?;
        let secret = invite.spec["secretName"].as_str().map_or_else(|| format!("{name}-invite"), str::to_owned);
        resources.get_secret(&secret, "link").await
    }

    pub async fn remove_invite(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        let invite = self.managed_invite(resources, caller, name).await?;
        resources.delete(ResourceKind::Invite, name).await?;
        let event =
            AuditEvent::new("invite.removed", format!("invite/{name}")).in_community(Some(invite.text("community")));
        self.record(&caller.actor(), event).await?;
        until_reconciled(|| async { Ok(self.store.read()?.invite_named(name).await?.is_none().then_some(())) }).await
    }

    async fn managed_invite(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<Resource> {
        caller.require_full_authority()?;
        let invite = resources.get(ResourceKind::Invite, name).await?;
        // The same refusal for one that does not exist, so that nobody learns of another community's.
        self.require_manager_of(caller, invite.as_ref().map_or("", |invite| invite.text("community"))).await?;
        invite.ok_or_else(|| Error::NotFound(format!("there is no invite named {name}")))
    }
}

/// A community's owner who kept such a link could make themselves its owner again after being removed.
fn check_may_hold_link(caller: &Caller, role: Role) -> Result<()> {
    if role == Role::Owner && !caller.manages_members() {
        let advice =
            "only an admin of the installation invites owners: invite them as members, and then change their role";
        return Err(Error::Forbidden(advice.to_owned()));
    }
    Ok(())
}
