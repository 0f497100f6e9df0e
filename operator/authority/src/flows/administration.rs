//! What owners and admins change in the console. Each call writes a resource, and returns once that has taken effect.

use std::time::Duration;

use secrecy::SecretString;
use serde_json::{Value, json};
use wicket_link::Role;

use super::resource_writes::{
    Write, role_in, role_in_community, until_reconciled, update_member, with_membership, without_nulls,
};
use crate::authority::Authority;
use crate::model::names::{check_name, display_name, normalise_email, slug};
use crate::model::secret::random_bytes;
use crate::model::{
    Actor, AuditEvent, Caller, Error, IdentityClaim, Member, Resource, ResourceKind, Resources, Result,
};

pub struct NewMember {
    pub name: String,
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub role: Role,
    pub identity: Option<IdentityClaim>,
}

pub enum MemberEdit {
    Role(Role),
    Suspended(bool),
    /// Sets the role in a community, or with none takes the Member out of it.
    Membership {
        community: String,
        role: Option<Role>,
    },
}

impl MemberEdit {
    fn patch(&self, member: &Resource) -> Value {
        match self {
            Self::Role(role) => json!({"role": role}),
            Self::Suspended(suspended) => json!({"suspended": suspended}),
            Self::Membership { community, role } => with_membership(member, community, *role),
        }
    }

    fn widens(&self, member: &Resource) -> bool {
        match self {
            Self::Role(role) => *role > role_in(&member.spec),
            Self::Suspended(suspended) => !suspended && member.spec["suspended"] == true,
            Self::Membership { community, role } => *role > role_in_community(member, community),
        }
    }

    fn is_declared_in(&self, member: &Resource) -> bool {
        match self {
            Self::Role(role) => *role == role_in(&member.spec),
            Self::Suspended(suspended) => *suspended == (member.spec["suspended"] == true),
            Self::Membership { community, role } => *role == role_in_community(member, community),
        }
    }

    fn is_in_effect_for(&self, member: &Member) -> bool {
        match self {
            Self::Role(role) => *role == member.role,
            Self::Suspended(suspended) => *suspended == member.suspended,
            Self::Membership { community, role } => {
                *role == member.communities.iter().find(|held| held.name == *community).map(|held| held.role)
            }
        }
    }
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
    pub(crate) fn checked_name(&self) -> Result<String> {
        let name = self.name.as_deref().map_or_else(|| slug(&self.display_name), |name| name.trim().to_owned());
        check_name("the community's slug", &name)?;
        Ok(name)
    }
}

impl Authority {
    pub async fn add_member(&self, resources: &dyn Resources, caller: &Caller, new: NewMember) -> Result<Member> {
        caller.require_manager()?;
        caller.require_at_least(new.role)?;
        // Even one who cannot sign in may be named by a Gate's static token.
        caller.require_non_expiring("add a Member")?;
        check_name("the name", &new.name)?;
        let invalid_email = || Error::Invalid("that is not an email address".to_owned());
        let email = new.email.as_deref().map(|text| normalise_email(text).ok_or_else(invalid_email)).transpose()?;
        let spec = json!({
            "role": new.role,
            "displayName": new.display_name.as_deref().and_then(display_name),
            "email": email,
            "identities": Vec::from_iter(new.identity),
        });
        self.require_capacity_for(ResourceKind::Member, &caller.actor()).await?;
        resources.create(ResourceKind::Member, &new.name, without_nulls(spec), &caller.actor()).await?;
        self.record(
            &caller.actor(),
            AuditEvent::new("member.added", format!("member/{}", new.name)).with("role", new.role),
        )
        .await?;
        self.await_member(&new.name, |_| true).await
    }

    pub async fn edit_member(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        name: &str,
        edit: MemberEdit,
    ) -> Result<()> {
        let member = self.managed_member(caller, name).await?;
        match edit {
            // So that an installation always keeps an owner.
            MemberEdit::Role(_) | MemberEdit::Suspended(_) if member.id == caller.member.id => {
                return Err(self_edit_error());
            }
            MemberEdit::Role(role) => caller.require_at_least(role)?,
            _ => {}
        }
        let if_allowed = |read: &Resource| {
            caller.require_at_least(role_in(&read.spec))?;
            if edit.widens(read) {
                caller.require_non_expiring("give a Member more access")?;
            }
            Ok(Write::Patch(edit.patch(read)))
        };
        let written = update_member(resources, &member, &caller.actor(), if_allowed).await?;
        let event = AuditEvent::new("member.edited", member.target()).with("change", edit.patch(&written));
        self.record(&caller.actor(), event).await?;
        until_reconciled(|| async {
            if self.member(name).await?.is_some_and(|now| edit.is_in_effect_for(&now)) {
                return Ok(Some(()));
            }
            // If a later edit has replaced this one, it will never take effect.
            let resource = resources.get(ResourceKind::Member, name).await?;
            let was_replaced = !resource.is_some_and(|now| edit.is_declared_in(&now));
            Ok(was_replaced.then_some(()))
        })
        .await
    }

    pub async fn remove_member(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        let member = self.managed_member(caller, name).await?;
        if member.id == caller.member.id {
            return Err(self_edit_error());
        }
        let if_allowed = |read: &Resource| caller.require_at_least(role_in(&read.spec)).map(|()| Write::Delete);
        update_member(resources, &member, &caller.actor(), if_allowed).await?;
        self.record(&caller.actor(), AuditEvent::new("member.removed", member.target())).await?;
        until_reconciled(|| async { Ok(self.member(name).await?.is_none().then_some(())) }).await
    }

    async fn managed_member(&self, caller: &Caller, name: &str) -> Result<Member> {
        caller.require_manager()?;
        let member = self.accessible_member(caller, name).await?;
        caller.require_at_least(member.role)?;
        Ok(member)
    }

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

    pub async fn remove_community(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        caller.require_owner()?;
        resources.delete(ResourceKind::Community, name).await?;
        let event = AuditEvent::new("community.removed", format!("community/{name}")).in_community(Some(name));
        self.record(&caller.actor(), event).await?;
        until_reconciled(|| async { Ok(self.community(name).await?.is_none().then_some(())) }).await
    }

    /// Returns the invite's name.
    pub async fn add_invite(&self, resources: &dyn Resources, caller: &Caller, new: NewInvite) -> Result<String> {
        caller.require_manager()?;
        caller.require_non_expiring("make an invite")?;
        let community = self.community(&new.community).await?;
        community.ok_or_else(|| Error::NotFound(format!("there is no community named {}", new.community)))?;
        let name = format!("{}-{}", slug(&new.community), hex::encode(random_bytes::<3>()));
        let ttl = new.ttl.map(|ttl| format!("{}h", ttl.as_secs().div_ceil(3600)));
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
        caller.require_manager()?;
        caller.require_non_expiring("read an invite's link")?;
        let invite = resources.get(ResourceKind::Invite, name).await?;
        let invite = invite.ok_or_else(|| Error::NotFound(format!("there is no invite named {name}")))?;
        let secret = invite.spec["secretName"].as_str().map_or_else(|| format!("{name}-invite"), str::to_owned);
        resources.get_secret(&secret, "link").await
    }

    pub async fn remove_invite(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        caller.require_manager()?;
        resources.delete(ResourceKind::Invite, name).await?;
        self.record(&caller.actor(), AuditEvent::new("invite.removed", format!("invite/{name}"))).await?;
        until_reconciled(|| async { Ok(self.store.read()?.invite_named(name).await?.is_none().then_some(())) }).await
    }

    /// The resources of a kind that the operator acts on, in order: those in the operator's namespace, and every Gate.
    pub async fn list_resources(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        kind: ResourceKind,
    ) -> Result<Vec<Resource>> {
        caller.require_manager()?;
        self.list_in_scope(resources, kind).await
    }
}

fn self_edit_error() -> Error {
    Error::Forbidden("someone else must change your role, or suspend or delete you".to_owned())
}
