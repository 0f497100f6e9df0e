//! Reading Communities, and who may manage each.

use wicket_link::Role;

use super::Authority;
use crate::model::{Caller, Community, Error, Member, Result};

impl Authority {
    pub async fn community(&self, name: &str) -> Result<Option<Community>> {
        self.store.read()?.community(name).await
    }

    pub async fn do_owners_manage(&self, community: &str) -> Result<bool> {
        self.store.read()?.do_owners_manage(community).await
    }

    /// Those that the caller manages as their owner, whatever their role in the installation.
    pub async fn owned_communities(&self, caller: &Caller) -> Result<Vec<Community>> {
        let mut owned = Vec::new();
        let bound = caller.credential.terms.community.as_ref();
        for membership in caller.member.communities.iter().filter(|membership| membership.role == Role::Owner) {
            let is_within_credential =
                caller.has_full_authority() && bound.is_none_or(|bound| *bound == membership.name);
            if is_within_credential && self.do_owners_manage(&membership.name).await? {
                owned.extend(self.community(&membership.name).await?);
            }
        }
        Ok(owned)
    }

    /// Those whose invites and members the caller may manage.
    pub async fn managed_communities(&self, caller: &Caller) -> Result<Vec<Community>> {
        caller.require_full_authority()?;
        if caller.manages_members() { self.communities().await } else { self.owned_communities(caller).await }
    }

    pub(crate) async fn require_manager_of(&self, caller: &Caller, community: &str) -> Result<()> {
        let is_owner =
            !caller.manages_members() && self.owned_communities(caller).await?.iter().any(|own| own.name == community);
        if is_owner { Ok(()) } else { caller.require_manager() }
    }

    /// The community, if the caller may manage its invites and members.
    pub async fn managed_community(&self, caller: &Caller, name: &str) -> Result<Community> {
        self.require_manager_of(caller, name).await?;
        self.community(name).await?.ok_or_else(|| Error::NotFound(format!("there is no community named {name}")))
    }

    pub async fn members_of_community(&self, caller: &Caller, name: &str) -> Result<Vec<Member>> {
        self.managed_community(caller, name).await?;
        self.store.read()?.members_of_community(name).await
    }

    pub async fn communities(&self) -> Result<Vec<Community>> {
        self.store.read()?.communities().await
    }
}
