//! Seeing requests, deciding on them and ending them at the portal.

use std::cmp::Reverse;

use serde_json::json;

use crate::authority::Authority;
use crate::flows::resource_writes::{Write, until_reconciled, update_resource};
use crate::model::{
    AccessPhase, AccessPolicy, AccessRefusal, AccessRequest, Caller, Error, Resource, ResourceKind, Resources, Result,
    is_same_person,
};

/// A request as one caller sees it.
#[derive(Clone, Debug)]
pub struct VisibleRequest {
    pub request: AccessRequest,
    /// What it gives, or would give. Absent if its policy has gone.
    pub group: Option<String>,
    pub is_own: bool,
    pub may_decide: bool,
}

impl Authority {
    /// The caller's own, those that they approve, and for a manager all. The newest come first.
    pub async fn visible_access_requests(&self, caller: &Caller) -> Result<Vec<VisibleRequest>> {
        caller.require_self_or_manager(&caller.member.name)?;
        let mut db = self.store.read()?;
        let (policies, mut requests) = (db.access_policies().await?, db.access_requests().await?);
        requests.sort_by_key(|request| Reverse(request.created_at));
        let see = |request: AccessRequest| {
            let policy = policies.iter().find(|policy| policy.name == request.policy);
            as_seen_by(caller, request, policy)
        };
        Ok(requests.into_iter().filter_map(see).collect())
    }

    pub async fn visible_access_request(&self, caller: &Caller, name: &str) -> Result<VisibleRequest> {
        caller.require_self_or_manager(&caller.member.name)?;
        let unknown = || Error::NotFound(format!("there is no access request named {name} that you may see"));
        let mut db = self.store.read()?;
        let request = db.access_request(name).await?.ok_or_else(unknown)?;
        let policy = db.access_policy(&request.policy).await?;
        as_seen_by(caller, request, policy.as_ref()).ok_or_else(unknown)
    }

    /// With a `uid`, a request that has replaced the one that the caller read is refused.
    pub async fn decide_access_request(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        (name, uid): (&str, Option<&str>),
        approves: bool,
    ) -> Result<VisibleRequest> {
        caller.require_full_authority()?;
        let seen = self.visible_access_request(caller, name).await?;
        self.check_may_decide(caller, &seen, approves).await?;
        let if_pending = |read: &Resource| {
            if read.uid != seen.request.uid || uid.is_some_and(|uid| uid != read.uid) {
                return Err(Error::Conflict("that request has been replaced: read it again".to_owned()));
            }
            if !matches!(read.text("decision"), "" | "Pending") {
                return Err(Error::Conflict("someone has decided on that request already".to_owned()));
            }
            Ok(Write::Patch(json!({"decision": if approves { "Approved" } else { "Denied" }})))
        };
        update_resource(resources, (ResourceKind::AccessRequest, name), &caller.actor(), if_pending).await?;
        let decided = until_reconciled(|| async {
            Ok(Some(self.visible_access_request(caller, name).await?)
                .filter(|now| now.request.phase != AccessPhase::Pending))
        });
        match decided.await? {
            VisibleRequest {
                request: AccessRequest { phase: AccessPhase::Refused, finished: Some((cause, _)), .. },
                ..
            } => Err(gives_nothing(cause)),
            decided => Ok(decided),
        }
    }

    /// Whoever may see a request may end it, since that only takes access away.
    pub async fn end_access_request(&self, caller: &Caller, name: &str) -> Result<VisibleRequest> {
        let seen = self.visible_access_request(caller, name).await?;
        let mut tx = self.store.write().await?;
        let current = tx.access_request(name).await?.filter(|current| current.uid == seen.request.uid);
        if let Some(mut open) = current.filter(AccessRequest::is_open) {
            tx.finish_access_request(&mut open, AccessRefusal::Withdrawn, &caller.actor()).await?;
        }
        tx.commit().await?;
        self.visible_access_request(caller, name).await
    }

    async fn check_may_decide(&self, caller: &Caller, seen: &VisibleRequest, approves: bool) -> Result<()> {
        let request = &seen.request;
        if request.phase != AccessPhase::Pending {
            return Err(Error::Conflict(format!("that request is no longer waiting: it is {:?}", request.phase)));
        }
        if is_requester(caller, request) {
            return Err(Error::Forbidden(AccessRefusal::SelfApproved.to_string()));
        }
        if !seen.may_decide {
            return Err(Error::Forbidden(format!("you are not among the approvers of {}", request.policy)));
        }
        if !approves {
            return Ok(());
        }
        caller.require_non_expiring("approve an access request")?;
        self.store.read()?.access_obstacle(request).await?.map_or(Ok(()), |obstacle| Err(gives_nothing(obstacle)))
    }
}

fn as_seen_by(caller: &Caller, request: AccessRequest, policy: Option<&AccessPolicy>) -> Option<VisibleRequest> {
    let is_own = request.member_id.as_ref() == Some(&caller.member.id);
    let is_approver =
        caller.has_full_authority() && policy.is_some_and(|policy| policy.approvers.matches(&caller.member));
    let may_decide = is_approver && request.phase == AccessPhase::Pending && !is_requester(caller, &request);
    let group = request.group.clone().or_else(|| policy.map(|policy| policy.group.clone()));
    (is_own || is_approver || caller.manages_members()).then_some(VisibleRequest { request, group, is_own, may_decide })
}

fn is_requester(caller: &Caller, request: &AccessRequest) -> bool {
    let member = &caller.member;
    request.member == member.name || is_same_person(&request.requested_by, &member.name, member.email.as_deref())
}

fn gives_nothing(cause: AccessRefusal) -> Error {
    Error::Conflict(format!("that request can give nothing: {cause}"))
}
