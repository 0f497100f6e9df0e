//! Managing Members. Each call writes a resource, and returns once that has taken effect.

use serde_json::{Value, json};
use wicket_link::Role;

use super::resource_writes::{
    Write, role_in, role_in_community, until_reconciled, update_member, with_membership, without_nulls,
};
use crate::authority::Authority;
use crate::model::names::{check_name, display_name, normalise_email};
use crate::model::{AuditEvent, Caller, Error, IdentityClaim, Member, Resource, ResourceKind, Resources, Result};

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
            Self::Membership { community, role } => *role == member.role_in(community),
        }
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
        let by_community_owner = !caller.manages_members();
        let member = match &edit {
            MemberEdit::Membership { community, .. } if by_community_owner => {
                self.community_member(caller, community, name).await?
            }
            _ => self.managed_member(caller, name).await?,
        };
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
            // They may have been removed since, and must not be put back.
            if let (MemberEdit::Membership { community, .. }, true) = (&edit, by_community_owner) {
                role_in_community(read, community).ok_or_else(|| not_in_community(name, community))?;
            }
            if edit.widens(read) {
                caller.require_non_expiring("give a Member more access")?;
            }
            Ok(Write::Patch(edit.patch(read)))
        };
        let written = update_member(resources, &member, &caller.actor(), if_allowed).await?;
        let mut event = AuditEvent::new("member.edited", member.target()).with("change", edit.patch(&written));
        if let MemberEdit::Membership { community, .. } = &edit {
            event = event.in_community(Some(community));
        }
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

    /// A community's owner manages those who are in it. Anyone else joins by an invite, and so by their own choice.
    async fn community_member(&self, caller: &Caller, community: &str, name: &str) -> Result<Member> {
        self.require_manager_of(caller, community).await?;
        let member = self.member(name).await?.filter(|member| member.is_in(community));
        let member = member.ok_or_else(|| not_in_community(name, community))?;
        caller.require_at_least(member.role)?;
        // So that the community keeps an owner.
        if member.id == caller.member.id { Err(self_edit_error()) } else { Ok(member) }
    }

    async fn managed_member(&self, caller: &Caller, name: &str) -> Result<Member> {
        caller.require_manager()?;
        let member = self.accessible_member(caller, name).await?;
        caller.require_at_least(member.role)?;
        Ok(member)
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

fn not_in_community(name: &str, community: &str) -> Error {
    Error::NotFound(format!("{name} is not in the community {community}"))
}

fn self_edit_error() -> Error {
    Error::Forbidden("someone else must change your role, or suspend or delete you".to_owned())
}
