//! Keeps the table `members` in step with the resources.

use std::collections::HashSet;

use jiff::Timestamp;
use wicket_link::Role;

use crate::authority::Authority;
use crate::model::{Actor, AuditEvent, Change, Error, MemberDeclaration, Result, Revision};
use crate::store::{CredentialFilter, StoredMember, Tx};

#[derive(PartialEq)]
enum IfMissing {
    Create,
    Fail,
}

impl Authority {
    /// Projects a Member, and writes nothing if nothing has changed. Tokens whose entry has gone are revoked.
    pub async fn apply_member(&self, declared: &MemberDeclaration, revision: &Revision) -> Result<()> {
        self.project_member(declared, revision, IfMissing::Create).await
    }

    /// The same, but fails with [`Error::NotFound`] instead of creating the Member.
    pub async fn update_member(&self, declared: &MemberDeclaration, revision: &Revision) -> Result<()> {
        self.project_member(declared, revision, IfMissing::Fail).await
    }

    async fn project_member(
        &self,
        declared: &MemberDeclaration,
        revision: &Revision,
        if_missing: IfMissing,
    ) -> Result<()> {
        let email = declared.email.as_deref().map(|email| email.trim().to_ascii_lowercase());
        let declared = &MemberDeclaration { email, ..declared.clone() };
        let is_up_to_date = |stored: &StoredMember| {
            let is_equivalent = stored.revision == *revision || may_only_add_id(&stored.revision, revision);
            stored.is_newer_than(revision) || (!stored.absent && is_equivalent && stored.declared == *declared)
        };
        let stored = self.store.read()?.stored_member(&declared.id).await?;
        let mut tx = match &stored {
            Some(stored) if is_up_to_date(stored) => return Ok(()),
            // An edit may take access away.
            Some(stored) if stored.declared != *declared => self.store.write().await?,
            _ => self.store.write_with_low_priority().await?,
        };
        let before = tx.stored_member(&declared.id).await?;
        match &before {
            Some(stored) if is_up_to_date(stored) => return Ok(()),
            Some(stored) if !stored.absent && stored.declared.name != declared.name => {
                return Err(Error::Conflict(format!(
                    "spec.id is already the id of the Member {}",
                    stored.declared.name
                )));
            }
            None if if_missing == IfMissing::Fail => return Err(Error::NotFound("there is no such member".to_owned())),
            _ => {}
        }
        // The previous Member of this name was deleted while the operator was not watching.
        if let Some(earlier) = tx.member_named(&declared.name).await?.filter(|earlier| earlier.id != declared.id) {
            tx.disable_member(&earlier).await?;
        }
        tx.save_member(declared, revision, before.as_ref()).await?;
        tx.project_declared_tokens(declared).await?;
        tx.project_identities(declared).await?;
        let in_effect = before.filter(|stored| !stored.absent).map(|stored| stored.declared.workloads);
        tx.project_workloads(declared, &in_effect.unwrap_or_default()).await?;
        tx.commit().await?;
        if declared.role == Role::Owner { self.finish_setup_if_declared().await } else { Ok(()) }
    }

    /// For every replica, leader or not, and for a Member whose resource cannot be read. The next
    /// [`Authority::apply_member`] of this revision or a later one decides again.
    pub async fn suspend_member(&self, name: &str, revision: &Revision) -> Result<()> {
        // A Member who is suspended already gets the newer revision too, so that one in between cannot resume them.
        let needs_write = |stored: &StoredMember| {
            let is_applied = stored.declared.suspended && stored.revision == *revision;
            stored.revision.uid == revision.uid && !stored.is_newer_than(revision) && !is_applied
        };
        let found = self.store.read()?.member_of_resource(name, &revision.uid).await?;
        let Some(found) = found.filter(needs_write) else { return Ok(()) };
        let mut tx = self.store.write().await?;
        if let Some(stored) = tx.stored_member(&found.declared.id).await?.filter(needs_write) {
            tx.save_member(&MemberDeclaration { suspended: true, ..stored.declared.clone() }, revision, Some(&stored))
                .await?;
        }
        tx.commit().await
    }

    /// A watched deletion: ends everything that the Member holds, for good.
    pub async fn delete_member(&self, name: &str, uid: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        if let Some(StoredMember { declared: member, .. }) = tx.member_of_resource(name, uid).await? {
            tx.revoke_workloads(&member.id, &member.workloads);
            tx.remove_member(&member, &Actor::RESOURCE).await?;
        }
        tx.commit().await
    }

    /// Disables the Members that a complete list of names lacks. They lose nothing if they come back within 30 days.
    pub async fn retain_members(&self, listed: &HashSet<String>) -> Result<()> {
        for name in self.store.read()?.member_names().await? {
            if !listed.contains(&name) {
                let mut tx = self.store.write().await?;
                if let Some(missing) = tx.member_named(&name).await? {
                    tx.disable_member(&missing).await?;
                }
                tx.commit().await?;
            }
        }
        Ok(())
    }
}

impl Tx {
    async fn save_member(
        &mut self,
        declared: &MemberDeclaration,
        revision: &Revision,
        before: Option<&StoredMember>,
    ) -> Result<()> {
        self.upsert_member(declared, revision).await?;
        if declared.suspended && before.is_some_and(|stored| !stored.absent && !stored.declared.suspended) {
            self.revoke_workloads(&declared.id, &declared.workloads);
        }
        if before.is_some() {
            self.review_access_of_member(&declared.id).await?;
        }
        if let Some(event) = describe_change(before, declared) {
            self.announce(Change::Member { id: declared.id.clone() });
            self.audit(&Actor::RESOURCE, event).await?;
        }
        Ok(())
    }

    async fn disable_member(&mut self, member: &MemberDeclaration) -> Result<()> {
        self.mark_member_absent(&member.id).await?;
        self.review_access_of_member(&member.id).await?;
        self.revoke_workloads(&member.id, &member.workloads);
        self.announce_overlapping(&member.id, &member.workloads).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(&Actor::SYSTEM, AuditEvent::new("member.missing", member.target()).with("id", &member.id)).await
    }

    async fn remove_member(&mut self, member: &MemberDeclaration, actor: &Actor) -> Result<()> {
        self.delete_refresh_tokens(CredentialFilter::Member(&member.id)).await?;
        self.revoke(CredentialFilter::Member(&member.id)).await?;
        self.delete_member(&member.id).await?;
        self.review_access_of_member(&member.id).await?;
        self.announce_overlapping(&member.id, &member.workloads).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(actor, AuditEvent::new("member.deleted", member.target()).with("id", &member.id)).await
    }

    pub(crate) async fn purge_members(&mut self, absent_before: Timestamp) -> Result<usize> {
        let members = self.members_absent_before(absent_before).await?;
        for member in &members {
            self.remove_member(member, &Actor::SYSTEM).await?;
        }
        Ok(members.len())
    }
}

/// A new Member's second generation is usually the operator's own patch of `spec.id`. If it declares the same as the
/// first, it needs no write, since no older revision exists that could undo it.
fn may_only_add_id(stored: &Revision, revision: &Revision) -> bool {
    stored.uid == revision.uid && (stored.generation, revision.generation) == (1, 2)
}

fn describe_change(before: Option<&StoredMember>, now: &MemberDeclaration) -> Option<AuditEvent> {
    let was = before.map(|stored| &stored.declared);
    let action = match was {
        None => "member.created",
        Some(_) if before.is_some_and(|stored| stored.absent) => "member.restored",
        Some(was) if was == now => return None,
        Some(was) if !was.suspended && now.suspended => "member.suspended",
        Some(was) if was.suspended && !now.suspended => "member.resumed",
        Some(was) if was.role != now.role || was.communities != now.communities => "member.role_changed",
        Some(_) => "member.updated",
    };
    let communities: Vec<String> =
        now.communities.iter().map(|entry| format!("{}={}", entry.name, entry.role)).collect();
    let workloads: Vec<String> = now.workloads.iter().map(|entry| entry.selector.to_string()).collect();
    let event = AuditEvent::new(action, now.target())
        .with("id", &now.id)
        .with("role", now.role)
        .with_some("previousRole", was.map(|was| was.role).filter(|role| *role != now.role))
        .with_some("groups", (!now.groups.is_empty()).then(|| now.groups.join(" ")))
        .with_some("communities", (!communities.is_empty()).then(|| communities.join(" ")))
        .with_some("workloads", (!workloads.is_empty()).then(|| workloads.join(", ")));
    Some(event)
}
