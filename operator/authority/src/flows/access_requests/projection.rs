//! Keeps the tables of policies and requests in step with the resources, and carries out decisions.
//!
//! A resource that a complete list lacks counts as deleted. Access of this kind is soon asked for again, so nothing is kept
//! for a restore.

use std::collections::HashSet;
use std::time::Duration;

use jiff::Timestamp;

use crate::authority::Authority;
use crate::model::clock::after;
use crate::model::{
    AccessPhase, AccessPolicy, AccessRefusal, AccessRequest, AccessRequestDeclaration, Actor, AuditEvent, Change,
    Result, duration_text, is_same_person,
};
use crate::store::Tx;

impl Authority {
    /// Ends the requests that the policy no longer allows.
    pub async fn apply_access_policy(&self, policy: &AccessPolicy) -> Result<()> {
        let stored = self.store.read()?.access_policy(&policy.name).await?;
        if stored.as_ref() == Some(policy) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        tx.upsert_access_policy(policy).await?;
        let action = if stored.is_some() { "access_policy.updated" } else { "access_policy.created" };
        let event = policy_event(action, &policy.name).with("group", &policy.group);
        tx.audit(&Actor::RESOURCE, event.with("maxDuration", duration_text(policy.max_duration))).await?;
        let open = tx.open_access_requests_of_policy(&policy.name).await?;
        tx.review_access_requests(open).await?;
        tx.commit().await
    }

    pub async fn delete_access_policy(&self, name: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        if tx.delete_access_policy(name).await? {
            tx.audit(&Actor::RESOURCE, policy_event("access_policy.deleted", name)).await?;
            let open = tx.open_access_requests_of_policy(name).await?;
            tx.review_access_requests(open).await?;
        }
        tx.commit().await
    }

    pub async fn retain_access_policies(&self, listed: &HashSet<String>) -> Result<()> {
        for policy in self.store.read()?.access_policies().await? {
            if !listed.contains(&policy.name) {
                self.delete_access_policy(&policy.name).await?;
            }
        }
        Ok(())
    }

    /// Returns the request as it now stands, and what keeps it from giving its group, if that is more than a decision.
    pub async fn apply_access_request(
        &self,
        declared: &AccessRequestDeclaration,
    ) -> Result<(AccessRequest, Option<AccessRefusal>)> {
        let mut tx = self.store.write().await?;
        let mut request = tx.find_or_add_access_request(declared).await?;
        let decided =
            declared.says_approved.zip(declared.decided.clone()).filter(|_| request.phase == AccessPhase::Pending);
        if request.is_open() && declared.has_finished {
            tx.finish_access_request(&mut request, AccessRefusal::Withdrawn, &Actor::SYSTEM).await?;
        } else if let Some((is_approved, (by, at))) = decided.filter(|(_, (_, at))| *at < request.due_at()) {
            tx.decide_on_access(&mut request, is_approved, &by, at).await?;
        }
        if request.is_open() && request.due_at() <= tx.now {
            tx.finish_access_request(&mut request, AccessRefusal::Undecided, &Actor::SYSTEM).await?;
        }
        let obstacle = match request.finished {
            Some((cause, _)) => Some(cause),
            None => tx.access_obstacle(&request).await?,
        };
        if let Some(obstacle) = obstacle.filter(|_| request.phase == AccessPhase::Active) {
            tx.finish_access_request(&mut request, obstacle, &Actor::SYSTEM).await?;
        }
        tx.commit().await?;
        Ok((request, obstacle))
    }

    /// With a `uid`, a later request of the same name is left alone.
    pub async fn delete_access_request(&self, name: &str, uid: Option<&str>) -> Result<()> {
        let mut tx = self.store.write().await?;
        let stored = tx.access_request(name).await?;
        if stored.as_ref().zip(uid).is_none_or(|(stored, uid)| stored.uid == uid) {
            tx.remove_access_request(name, stored).await?;
        }
        tx.commit().await
    }

    pub async fn retain_access_requests(&self, listed: &HashSet<String>) -> Result<()> {
        for name in self.store.read()?.access_request_names().await? {
            if !listed.contains(&name) {
                self.delete_access_request(&name, None).await?;
            }
        }
        Ok(())
    }
}

impl Tx {
    async fn find_or_add_access_request(&mut self, declared: &AccessRequestDeclaration) -> Result<AccessRequest> {
        match self.access_request(&declared.name).await? {
            Some(stored) if stored.is_declared_by(declared) => {
                let request = AccessRequest { uid: declared.uid.clone(), ..stored.clone() };
                if request != stored {
                    self.upsert_access_request(&request).await?;
                }
                return Ok(request);
            }
            earlier => self.remove_access_request(&declared.name, earlier).await?,
        }
        let member = self.member_named(&declared.asked.member).await?;
        let mut request = AccessRequest::new(declared, member.as_ref(), self.now);
        // A Member's requests are told apart by their times, even within a millisecond.
        for earlier in self.open_access_requests_of_member(request.member_id.as_deref().unwrap_or_default()).await? {
            request.created_at = request.created_at.max(earlier.created_at + Duration::from_millis(1));
        }
        self.upsert_access_request(&request).await?;
        if declared.says_approved.is_some() {
            self.set_access_notification(&request.name, None).await?;
        }
        self.audit(&Actor::named(&request.requested_by, None), request.event("access_request.created")).await?;
        Ok(request)
    }

    async fn remove_access_request(&mut self, name: &str, stored: Option<AccessRequest>) -> Result<()> {
        if let Some(mut open) = stored.filter(AccessRequest::is_open) {
            self.finish_access_request(&mut open, AccessRefusal::Deleted, &Actor::RESOURCE).await?;
        }
        self.delete_access_request(name).await
    }

    async fn decide_on_access(
        &mut self,
        request: &mut AccessRequest,
        is_approved: bool,
        by: &str,
        at: Timestamp,
    ) -> Result<()> {
        // Sidecars count in whole seconds.
        let at = Timestamp::from_second(at.min(self.now).as_second()).unwrap_or(at);
        (request.decided_by, request.decided_at) = (Some(by.to_owned()), Some(at));
        let (policy, member) = (self.access_policy(&request.policy).await?, self.member_named(&request.member).await?);
        let email = member.as_ref().and_then(|member| member.email.as_deref());
        let refusal = if !is_approved {
            Some(AccessRefusal::Denied)
        } else if by == request.requested_by || is_same_person(by, &request.member, email) {
            Some(AccessRefusal::SelfApproved)
        } else {
            request.obstacle(policy.as_ref(), member.as_ref())
        };
        if let Some(refusal) = refusal {
            return self.finish_access_request(request, refusal, &Actor::named(by, None)).await;
        }
        (request.group, request.member_id) =
            (policy.map(|policy| policy.group), member.map(|member| member.declared.id));
        (request.phase, request.expires_at) = (AccessPhase::Active, Some(after(at, request.duration)));
        self.upsert_access_request(request).await?;
        self.announce(Change::Member { id: request.member_id.clone().unwrap_or_default() });
        self.audit(&Actor::named(by, None), request.event("access_request.approved").with("until", request.due_at()))
            .await
    }
}

fn policy_event(action: &'static str, name: &str) -> AuditEvent {
    AuditEvent::new(action, format!("access-policy/{name}"))
}
