//! Keeps the table `workloads` in step with the Members, and says where two of them claim the same workloads.

use std::collections::BTreeSet;

use crate::authority::Authority;
use crate::idp::check_ca_bundle;
use crate::model::{Change, DeclaredWorkload, MemberDeclaration, Result, WorkloadUse};
use crate::store::{HAS_HAD_WORKLOADS, Tx};

impl Authority {
    /// Gives the Member's entries that name `reference` its certificates. With none that can be used, they verify nothing.
    pub async fn apply_workload_ca_bundle(&self, member_id: &str, reference: &str, pem: Option<&str>) -> Result<()> {
        if pem.is_some() && self.store.read()?.has_workload_ca_bundle(member_id, reference, pem).await? {
            return Ok(());
        }
        let checked = pem.map_or(Ok(()), check_ca_bundle);
        let usable = pem.filter(|_| checked.is_ok());
        if !self.store.read()?.has_workload_ca_bundle(member_id, reference, usable).await? {
            let mut tx = self.store.write().await?;
            tx.set_workload_ca_bundle(member_id, reference, usable).await?;
            tx.announce(Change::Member { id: member_id.to_owned() });
            tx.commit().await?;
        }
        checked
    }

    /// The Member's entries, in their order.
    pub async fn workloads(&self, member: &MemberDeclaration) -> Result<Vec<WorkloadUse>> {
        if member.workloads.is_empty() {
            return Ok(Vec::new());
        }
        let mut db = self.store.read()?;
        let last_used = db.workloads_last_used(&member.id).await?;
        let mut others = Vec::new();
        for origin in origins(&member.workloads) {
            others.extend(db.workload_claims(origin).await?.into_iter().filter(|claim| claim.member_id != member.id));
        }
        let mut entries = Vec::new();
        for declared in &member.workloads {
            let conflicting = others.iter().filter(|other| other.selector.conflicts_with(&declared.selector));
            let mut conflicts_with: Vec<String> = conflicting.map(|other| other.member_name.clone()).collect();
            conflicts_with.dedup();
            let last_used_at = last_used.get(&declared.selector.id()).copied();
            entries.push(WorkloadUse { declared: declared.clone(), last_used_at, conflicts_with });
        }
        Ok(entries)
    }
}

impl Tx {
    /// `before` are the entries that were in effect until now.
    pub(super) async fn project_workloads(
        &mut self,
        member: &MemberDeclaration,
        before: &[DeclaredWorkload],
    ) -> Result<()> {
        if member.workloads.is_empty() && before.is_empty() {
            return Ok(());
        }
        self.replace_workloads(&member.id, &member.workloads).await?;
        if self.installation_value(HAS_HAD_WORKLOADS).await?.is_none() {
            self.set_installation_value(HAS_HAD_WORKLOADS, "true").await?;
            self.announce(Change::Everything);
        }
        if member.workloads != before {
            let is_kept =
                |entry: &DeclaredWorkload| member.workloads.iter().any(|kept| kept.selector == entry.selector);
            self.revoke_workloads(&member.id, before.iter().filter(|entry| !is_kept(entry)));
            self.announce_overlapping(&member.id, &[before, &member.workloads].concat()).await?;
        }
        Ok(())
    }

    /// Ends the entries' streams at once. A changed Member would do that too, but only after a lookup for each token,
    /// which may wait for its issuer.
    pub(super) fn revoke_workloads<'a>(
        &mut self,
        member_id: &str,
        entries: impl IntoIterator<Item = &'a DeclaredWorkload>,
    ) {
        for entry in entries {
            self.announce(Change::Revoked { credential: entry.selector.id(), member: member_id.to_owned() });
        }
    }

    /// When one Member's claim on a workload comes or goes, any other Member who claims it loses it or gains it.
    pub(super) async fn announce_overlapping(&mut self, member_id: &str, entries: &[DeclaredWorkload]) -> Result<()> {
        let mut others = BTreeSet::new();
        for origin in origins(entries) {
            let mut claims = self.workload_claims(origin).await?;
            claims.retain(|claim| entries.iter().any(|entry| entry.selector.may_overlap(&claim.selector)));
            others.extend(claims.into_iter().map(|claim| claim.member_id).filter(|id| id != member_id));
        }
        others.into_iter().for_each(|id| self.announce(Change::Member { id }));
        Ok(())
    }
}

/// Each ServiceAccount and issuer once, since one issuer may have the claims of very many Members.
fn origins(entries: &[DeclaredWorkload]) -> BTreeSet<&str> {
    entries.iter().map(|entry| entry.selector.origin()).collect()
}
