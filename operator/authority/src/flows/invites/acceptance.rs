//! A use is counted before the Member's resource is written, so that the last one goes to exactly one person.

use wicket_link::Role;

use crate::authority::Authority;
use crate::flows::resource_writes::{Write, role_in_community, update_member, with_membership};
use crate::flows::sign_up::NewAccount;
use crate::model::secret::{digest_of, random_id};
use crate::model::{
    Actor, Caller, Change, Client, Community, Error, Invite, InvitePhase, Member, Membership, Resource, ResourceKind,
    Resources, Result, unknown_member,
};

impl Authority {
    /// The invite with this code, open or not, and its community.
    pub async fn invite(&self, code: &str) -> Result<(Invite, Community)> {
        let invite = self.store.read()?.invite_by_code(&digest_of(code)).await?;
        let invite =
            invite.ok_or_else(|| Error::NotFound("this is not an invite: check that the link is whole".to_owned()))?;
        let community = self.community(&invite.community).await?.ok_or(Error::InviteClosed(InvitePhase::Revoked))?;
        Ok((invite, community))
    }

    /// Those whose resource exists and whose community the caller manages, in order of name.
    pub async fn invites(&self, caller: &Caller) -> Result<Vec<Invite>> {
        if caller.manages_members() {
            return self.store.read()?.invites().await;
        }
        let owned = self.owned_communities(caller).await?;
        if owned.is_empty() {
            caller.require_manager()?;
        }
        let mut invites = self.store.read()?.invites().await?;
        invites.retain(|invite| owned.iter().any(|community| community.name == invite.community));
        Ok(invites)
    }

    pub async fn accept_invite(&self, resources: &dyn Resources, caller: &Caller, code: &str) -> Result<Community> {
        caller.session_id()?;
        self.join_by_invite(resources, code, &caller.member, &caller.client).await
    }

    /// Someone who is in the community already passes, and uses nothing up.
    pub(crate) async fn join_by_invite(
        &self,
        resources: &dyn Resources,
        code: &str,
        member: &Member,
        client: &Client,
    ) -> Result<Community> {
        let (invite, community) = self.invite(code).await?;
        let has_joined = |member: &Member| member.is_in(&community.name);
        if member.suspended {
            return Err(Error::Forbidden(format!("{} is suspended", member.name)));
        }
        if !has_joined(member) {
            let resource = resources.get(ResourceKind::Member, &member.name).await?;
            let resource = resource.ok_or_else(|| unknown_member(&member.name))?;
            if role_in_community(&resource, &community.name).is_none() {
                let add = |read: &Resource| match role_in_community(read, &community.name) {
                    None => Ok(Write::Patch(with_membership(read, &community.name, Some(invite.role)))),
                    Some(_) => Ok(Write::Nothing),
                };
                let write = async {
                    update_member(resources, member, &Actor::SYSTEM, add).await?;
                    self.await_member(&member.name, has_joined).await
                };
                self.use_invite(&invite, client, write).await?;
            }
        }
        Ok(community)
    }

    pub(crate) async fn join_as_new_member(
        &self,
        resources: &dyn Resources,
        code: &str,
        account: &NewAccount<'_>,
    ) -> Result<()> {
        let (invite, _) = self.invite(code).await?;
        let id = random_id();
        let write = self.create_member_from_profile(resources, account, &id, Role::Member, Some(invite.membership()));
        self.use_invite(&invite, account.client, write).await
    }

    async fn use_invite(
        &self,
        invite: &Invite,
        client: &Client,
        write: impl Future<Output = Result<Member>>,
    ) -> Result<()> {
        let mut tx = self.store.write().await?;
        let current = tx.invite_by_code(&invite.digest).await?;
        let phase = current.map_or(InvitePhase::Revoked, |current| current.phase);
        if phase != InvitePhase::Open {
            return Err(Error::InviteClosed(phase));
        }
        tx.add_invite_uses(&invite.name, 1).await?;
        tx.commit().await?;

        let written = write.await;
        let mut tx = self.store.write().await?;
        match &written {
            Ok(member) => {
                tx.audit(&Actor::named(&member.name, client.address), invite.event("invite.accepted")).await?
            }
            // The write may have succeeded anyway, so the use stays counted rather than admit one too many.
            Err(Error::Unavailable(_)) => {
                tx.audit(&Actor::anonymous(client.address), invite.event("invite.interrupted")).await?
            }
            Err(_) => tx.add_invite_uses(&invite.name, -1).await?,
        }
        tx.announce(Change::Invite { name: invite.name.clone() });
        tx.commit().await?;
        written.map(drop)
    }
}

impl Invite {
    fn membership(&self) -> Membership {
        Membership { name: self.community.clone(), role: self.role }
    }
}
