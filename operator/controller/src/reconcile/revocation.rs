//! Takes access away: for deletions, for suspensions, and for resources that a complete list lacks.

use std::collections::HashSet;

use futures_util::StreamExt;
use wicket_authority::ResourceKind;

use super::{Controller, Report};
use crate::{Error, Event, Key, Object};

impl Controller {
    /// Applies pending deletions and a suspension. Every replica does this, so that a revocation does not wait for a
    /// leader election.
    pub(super) async fn apply_revocations(
        &self,
        key: &Key,
        current: Option<&Object>,
        is_leader: bool,
    ) -> Result<(), Error> {
        let is_well_placed = self.policy.check_placement(key).is_ok();
        while let Some(deleted) = self.cache.next_deletion(key) {
            if is_well_placed && let Err(error) = self.delete(&deleted, is_leader).await {
                return self.publish_failed_revocation(&deleted, current, error, is_leader).await;
            }
            self.cache.finish_deletion(key, &deleted.uid);
        }
        if is_well_placed
            && let Some(member) = current.filter(|object| object.is_suspended_member())
            && let Err(error) = self.authority.suspend_member(&key.name, &member.revision()).await
        {
            return match self.has_earlier_state(member).await {
                true => self.publish_failed_revocation(member, current, error.into(), is_leader).await,
                false => Err(error.into()),
            };
        }
        Ok(())
    }

    /// Applies suspensions and deletions of Members without waiting for their list. A failure is not retried here:
    /// the list or the watch after it shows the same Member as suspended, deleted or missing.
    pub(super) async fn revoke_during_list(&self) {
        let mut events = self.backend.member_events_during_list();
        while let Some(event) = events.next().await {
            let (member, outcome) = match &event {
                Event::Applied(member) if member.is_suspended_member() => {
                    (member, self.authority.suspend_member(&member.key.name, &member.revision()).await)
                }
                Event::Deleted(member) => (member, self.authority.delete_member(&member.key.name, &member.uid).await),
                _ => continue,
            };
            if let Err(error) = outcome {
                tracing::warn!(resource = %member.key, "the revocation waits for the list of Members: {error}");
            }
        }
    }

    /// Reports the failure in the status of `current`, which is either `revoked` itself or a new resource of the same
    /// name.
    async fn publish_failed_revocation(
        &self,
        revoked: &Object,
        current: Option<&Object>,
        error: Error,
        is_leader: bool,
    ) -> Result<(), Error> {
        let mut report = Report::default();
        self.report_failed_revocation(current.unwrap_or(revoked), &error, &mut report, is_leader).await;
        report.error = Some(error.clone());
        if is_leader && let Some(current) = current {
            self.write_status(current, &report).await?;
        }
        Err(error)
    }

    async fn delete(&self, deleted: &Object, is_leader: bool) -> Result<(), Error> {
        let authority = &self.authority;
        let Object { key, uid, .. } = deleted;
        match key.kind {
            ResourceKind::Member => authority.delete_member(&key.name, uid).await?,
            ResourceKind::EnrollmentRequest => self.delete_enrollment(deleted).await?,
            ResourceKind::AccessRequest => authority.delete_access_request(&key.name, Some(uid)).await?,
            // The other kinds are stored by name. If the resource has been recreated, the leader may have stored the
            // new one already, and a follower must not delete that.
            _ if !is_leader && self.backend.get(key).await?.is_some() => {}
            ResourceKind::Community => authority.delete_community(&key.name).await?,
            ResourceKind::OAuthProvider => authority.delete_provider(&key.name).await?,
            ResourceKind::AccessPolicy => authority.delete_access_policy(&key.name).await?,
            ResourceKind::Invite => authority.delete_invite(&key.name).await?,
            ResourceKind::Gate => {
                authority.delete_gate(&key.gate()).await?;
                self.workloads.forget(key);
            }
        }
        Ok(())
    }

    /// Disables what the database holds and the cached list lacks. Returns the resources that appeared meanwhile, which
    /// may have been disabled wrongly and need a reconcile.
    pub(super) async fn sweep(&self, kind: ResourceKind) -> Result<Vec<Key>, Error> {
        let listed = self.well_placed_keys(kind)?;
        let names = || listed.iter().map(|key| key.name.clone());
        let authority = &self.authority;
        match kind {
            ResourceKind::Member => authority.retain_members(&names().collect()).await?,
            ResourceKind::Community => authority.retain_communities(&names().collect::<Vec<_>>()).await?,
            ResourceKind::OAuthProvider => authority.retain_providers(&names().collect::<Vec<_>>()).await?,
            ResourceKind::Invite => authority.retain_invites(&names().collect::<Vec<_>>()).await?,
            ResourceKind::AccessPolicy => authority.retain_access_policies(&names().collect()).await?,
            ResourceKind::AccessRequest => authority.retain_access_requests(&names().collect()).await?,
            ResourceKind::Gate => authority.retain_gates(&listed.iter().map(Key::gate).collect::<Vec<_>>()).await?,
            ResourceKind::EnrollmentRequest => {
                authority.retain_enrollments(&listed.iter().map(Key::path).collect::<Vec<_>>()).await?;
            }
        }
        Ok(self.well_placed_keys(kind)?.difference(&listed).cloned().collect())
    }

    fn well_placed_keys(&self, kind: ResourceKind) -> Result<HashSet<Key>, Error> {
        let keys = self.cache.list(kind)?.into_iter().map(|object| object.key.clone());
        Ok(keys.filter(|key| self.policy.check_placement(key).is_ok()).collect())
    }
}
