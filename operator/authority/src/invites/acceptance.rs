//! A use is taken before the Member's resource is written, so that the last one goes to exactly one person.

use wicket_link::Role;

use super::{Invite, InvitePhase};
use crate::resource_writes::{Write, role_in_community, update_member, with_membership};
use crate::secret::random_id;
use crate::sign_in::Newcomer;
use crate::{
    Actor, Authority, Caller, Change, Client, Community, Error, Member, Membership, Resource, ResourceKind, Resources,
    Result, digest_of,
};

impl Authority {
    /// The invite with this code, open or not, and its community.
    pub async fn invite(&self, code: &str) -> Result<(Invite, Community)> {
        let invite = self.store.read()?.invites(sql!("digest = $1", digest_of(code))).await?.pop();
        let invite =
            invite.ok_or_else(|| Error::NotFound("this is not an invite: check that the link is whole".to_owned()))?;
        let community = self.community(&invite.community).await?.ok_or(Error::InviteClosed(InvitePhase::Revoked))?;
        Ok((invite, community))
    }

    /// Those whose resource exists, in order of name.
    pub async fn invites(&self, caller: &Caller) -> Result<Vec<Invite>> {
        caller.require_manager()?;
        self.store.read()?.invites(sql!("revoked_at IS NULL AND absent = 0")).await
    }

    pub async fn accept_invite(&self, resources: &dyn Resources, caller: &Caller, code: &str) -> Result<Community> {
        caller.session_id()?;
        self.join(resources, code, &caller.member, &caller.client).await
    }

    /// Someone who is in the community already passes, and uses nothing up.
    pub(crate) async fn join(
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
            let resource = resource.ok_or_else(|| crate::members::unknown(&member.name))?;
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

    pub(crate) async fn join_as_newcomer(
        &self,
        resources: &dyn Resources,
        code: &str,
        newcomer: &Newcomer<'_>,
    ) -> Result<()> {
        let ((invite, _), id) = (self.invite(code).await?, random_id());
        let write = self.enrol(resources, newcomer, &id, Role::Member, Some(invite.membership()));
        self.use_invite(&invite, newcomer.client, write).await
    }

    async fn use_invite(
        &self,
        invite: &Invite,
        client: &Client,
        write: impl Future<Output = Result<Member>>,
    ) -> Result<()> {
        let count = "UPDATE invites SET uses = uses + $1 WHERE name = $2 AND revoked_at IS NULL";
        let mut tx = self.store.write().await?;
        match tx.invites(sql!("digest = $1", invite.digest)).await?.pop().map_or(InvitePhase::Revoked, |now| now.phase)
        {
            InvitePhase::Open => tx.run(sql!(count, 1_i64, invite.name)).await?,
            closed => return Err(Error::InviteClosed(closed)),
        };
        tx.commit().await?;

        let written = write.await;
        let mut tx = self.store.write().await?;
        match &written {
            Ok(member) => {
                tx.audit(&Actor::named(&member.name, client.address), invite.event("invite.accepted")).await?
            }
            // The write may have been made for all that, so the use stays taken rather than let one too many in.
            Err(Error::Unavailable(_)) => {
                tx.audit(&Actor::anonymous(client.address), invite.event("invite.interrupted")).await?
            }
            Err(_) => drop(tx.run(sql!(count, -1_i64, invite.name)).await?),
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
