//! Taking access away: deletions, suspensions, and what a complete list lacks.

use std::collections::HashSet;

use wicket_authority::ResourceKind;

use super::{Controller, Report};
use crate::{Fault, Key, Object};

impl Controller {
    /// Needs no lease, so that a revocation does not wait for an election.
    pub(super) async fn withdraw(&self, key: &Key, current: Option<&Object>, leads: bool) -> Result<(), Fault> {
        let counts = self.policy.check_placement(key).is_ok();
        while let Some(deleted) = self.cache.next_deletion(key) {
            if counts && let Err(fault) = self.delete(&deleted, leads).await {
                return self.fail_withdrawal(&deleted, current, fault, leads).await;
            }
            self.cache.finish_deletion(key, &deleted.uid);
        }
        let is_suspended = |object: &&Object| key.kind == ResourceKind::Member && object.spec["suspended"] == true;
        if let Some(member) = current.filter(is_suspended).filter(|_| counts)
            && let Err(error) = self.authority.suspend_member(&key.name, &member.revision()).await
        {
            return match self.has_earlier_state(member).await {
                true => self.fail_withdrawal(member, current, error.into(), leads).await,
                false => Err(error.into()),
            };
        }
        Ok(())
    }

    /// `current` has the status that can show it: it is `withdrawn`, or its successor of the same name.
    async fn fail_withdrawal(
        &self,
        withdrawn: &Object,
        current: Option<&Object>,
        fault: Fault,
        leads: bool,
    ) -> Result<(), Fault> {
        let mut report = Report::default();
        self.fail_revocation(current.unwrap_or(withdrawn), &fault, &mut report, leads).await;
        report.fault = Some(fault.clone());
        if let Some(current) = current.filter(|_| leads) {
            self.publish(current, &report).await?;
        }
        Err(fault)
    }

    async fn delete(&self, deleted: &Object, leads: bool) -> Result<(), Fault> {
        let (authority, Object { key, uid, .. }) = (&self.authority, deleted);
        match key.kind {
            ResourceKind::Member => authority.delete_member(&key.name, uid).await?,
            ResourceKind::EnrollmentRequest => self.delete_enrollment(deleted).await?,
            // The other kinds are stored by name, and the leader may have projected a successor already.
            _ if !leads && self.backend.get(key).await?.is_some() => {}
            ResourceKind::Community => authority.delete_community(&key.name).await?,
            ResourceKind::OAuthProvider => authority.delete_provider(&key.name).await?,
            ResourceKind::Invite => authority.delete_invite(&key.name).await?,
            ResourceKind::Gate => {
                authority.delete_gate(&key.gate()).await?;
                self.workloads.forget(key);
            }
        }
        Ok(())
    }

    /// Gives the resources that appeared meanwhile, which it may have disabled.
    pub(super) async fn sweep(&self, kind: ResourceKind) -> Result<Vec<Key>, Fault> {
        let listed = self.keys_in_effect(kind)?;
        let names = || listed.iter().map(|key| key.name.clone());
        let authority = &self.authority;
        match kind {
            ResourceKind::Member => authority.retain_members(&names().collect()).await?,
            ResourceKind::Community => authority.retain_communities(&names().collect::<Vec<_>>()).await?,
            ResourceKind::OAuthProvider => authority.retain_providers(&names().collect::<Vec<_>>()).await?,
            ResourceKind::Invite => authority.retain_invites(&names().collect::<Vec<_>>()).await?,
            ResourceKind::Gate => authority.retain_gates(&listed.iter().map(Key::gate).collect::<Vec<_>>()).await?,
            ResourceKind::EnrollmentRequest => {
                authority.retain_enrollments(&listed.iter().map(Key::path).collect::<Vec<_>>()).await?;
            }
        }
        Ok(self.keys_in_effect(kind)?.difference(&listed).cloned().collect())
    }

    fn keys_in_effect(&self, kind: ResourceKind) -> Result<HashSet<Key>, Fault> {
        let keys = self.cache.list(kind)?.into_iter().map(|object| object.key.clone());
        Ok(keys.filter(|key| self.policy.check_placement(key).is_ok()).collect())
    }
}
