//! Keeps the table `members` in step with the resources.

use std::collections::HashSet;

use jiff::Timestamp;
use wicket_link::Role;

use super::{COLUMNS, MemberDeclaration, Revision};
use crate::store::{Db, Json, Tx};
use crate::upkeep::BATCH;
use crate::{Actor, AuditEvent, Authority, Change, Error, Result};

struct Stored {
    declared: MemberDeclaration,
    revision: Revision,
    absent: bool,
}

impl Stored {
    fn is_newer_than(&self, revision: &Revision) -> bool {
        self.revision.uid == revision.uid && self.revision.generation > revision.generation
    }
}

impl Authority {
    /// Projects a Member, and writes nothing if nothing has changed. Tokens whose entry has gone are revoked.
    pub async fn apply_member(&self, declared: &MemberDeclaration, revision: &Revision) -> Result<()> {
        let email = declared.email.as_deref().map(|email| email.trim().to_ascii_lowercase());
        let declared = &MemberDeclaration { email, ..declared.clone() };
        let settled = |stored: &Stored| {
            stored.is_newer_than(revision)
                || (!stored.absent && stored.revision == *revision && stored.declared == *declared)
        };
        if self.store.read()?.stored_member(&declared.id).await?.as_ref().is_some_and(settled) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let before = tx.stored_member(&declared.id).await?;
        match &before {
            Some(stored) if settled(stored) => return Ok(()),
            Some(stored) if !stored.absent && stored.declared.name != declared.name => {
                return Err(Error::Conflict(format!(
                    "spec.id is already the id of the Member {}",
                    stored.declared.name
                )));
            }
            _ => {}
        }
        // The name's last holder was deleted while nobody watched.
        if let Some(earlier) = tx.member_named(&declared.name).await?.filter(|earlier| earlier.id != declared.id) {
            tx.disable_member(&earlier).await?;
        }
        tx.save_member(declared, revision, before.as_ref()).await?;
        tx.project_declared_tokens(declared).await?;
        tx.project_identities(declared).await?;
        tx.commit().await?;
        if declared.role == Role::Owner { self.finish_setup_if_declared().await } else { Ok(()) }
    }

    /// For every replica, leader or not, and for a Member whose resource cannot be read. The next
    /// [`Authority::apply_member`] of this revision or a later one decides again.
    pub async fn suspend_member(&self, name: &str, revision: &Revision) -> Result<()> {
        let Some(member) = self.member(name).await?.filter(|member| !member.suspended) else { return Ok(()) };
        let mut tx = self.store.write().await?;
        if let Some(stored) = tx.stored_member(&member.id).await?
            && stored.revision.uid == revision.uid
            && !stored.is_newer_than(revision)
        {
            tx.save_member(&MemberDeclaration { suspended: true, ..stored.declared.clone() }, revision, Some(&stored))
                .await?;
        }
        tx.commit().await
    }

    /// A watched deletion: ends everything that the Member holds, for good.
    pub async fn delete_member(&self, name: &str, uid: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        let select = sql!(
            format!("SELECT {COLUMNS} FROM members m WHERE name = $1 AND absent_since IS NULL AND uid = $2"),
            name,
            uid
        );
        if let Some(row) = tx.optional(select).await? {
            tx.delete_member(&MemberDeclaration::from_row(&row)?, &Actor::RESOURCE).await?;
        }
        tx.commit().await
    }

    /// Disables the Members that a complete list of names lacks. They lose nothing if they come back within 30 days.
    pub async fn retain_members(&self, listed: &HashSet<String>) -> Result<()> {
        for row in self.store.read()?.all(sql!("SELECT name FROM members WHERE absent_since IS NULL")).await? {
            let name: String = row.get("name")?;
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

impl Db {
    async fn stored_member(&mut self, id: &str) -> Result<Option<Stored>> {
        let select = sql!(format!("SELECT {COLUMNS}, uid, generation, absent_since FROM members m WHERE id = $1"), id);
        let Some(row) = self.optional(select).await? else { return Ok(None) };
        Ok(Some(Stored {
            declared: MemberDeclaration::from_row(&row)?,
            revision: Revision { uid: row.get("uid")?, generation: row.get("generation")? },
            absent: row.get::<Option<Timestamp>>("absent_since")?.is_some(),
        }))
    }
}

impl Tx {
    async fn save_member(
        &mut self,
        declared: &MemberDeclaration,
        revision: &Revision,
        before: Option<&Stored>,
    ) -> Result<()> {
        let search = [Some(&declared.name), declared.display_name.as_ref(), declared.email.as_ref()];
        let search = search.into_iter().flatten().map(|text| text.to_lowercase()).collect::<Vec<_>>().join("\n");
        let upsert = sql!(
            "INSERT INTO members (id, name, email, declared, search, uid, generation, created_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (id) DO UPDATE SET \
             name = $2, email = $3, declared = $4, search = $5, uid = $6, generation = $7, absent_since = NULL",
            declared.id,
            declared.name,
            declared.email,
            Json(declared),
            search,
            revision.uid,
            revision.generation,
            self.now
        );
        self.run(upsert).await?;
        if let Some(event) = describe_change(before, declared) {
            self.announce(Change::Member { id: declared.id.clone() });
            self.audit(&Actor::RESOURCE, event).await?;
        }
        Ok(())
    }

    async fn disable_member(&mut self, member: &MemberDeclaration) -> Result<()> {
        let disable = sql!("UPDATE members SET absent_since = $1 WHERE id = $2", self.now, member.id);
        self.run(disable).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(&Actor::SYSTEM, AuditEvent::new("member.missing", member.target()).with("id", &member.id)).await
    }

    async fn delete_member(&mut self, member: &MemberDeclaration, actor: &Actor) -> Result<()> {
        self.discard_refresh_tokens(sql!("member_id = $1", member.id)).await?;
        self.revoke(sql!("member_id = $1", member.id)).await?;
        self.run(sql!("DELETE FROM members WHERE id = $1", member.id)).await?;
        self.announce(Change::Member { id: member.id.clone() });
        self.audit(actor, AuditEvent::new("member.deleted", member.target()).with("id", &member.id)).await
    }

    pub(crate) async fn purge_members(&mut self, absent_before: Timestamp) -> Result<usize> {
        let rows = self
            .all(sql!(
                format!("SELECT {COLUMNS} FROM members m WHERE absent_since < $1 LIMIT $2"),
                absent_before,
                BATCH
            ))
            .await?;
        for row in &rows {
            self.delete_member(&MemberDeclaration::from_row(row)?, &Actor::SYSTEM).await?;
        }
        Ok(rows.len())
    }
}

fn describe_change(before: Option<&Stored>, now: &MemberDeclaration) -> Option<AuditEvent> {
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
    let event = AuditEvent::new(action, now.target())
        .with("id", &now.id)
        .with("role", now.role)
        .with_some("previousRole", was.map(|was| was.role).filter(|role| *role != now.role))
        .with_some("groups", (!now.groups.is_empty()).then(|| now.groups.join(" ")))
        .with_some("communities", (!communities.is_empty()).then(|| communities.join(" ")));
    Some(event)
}
