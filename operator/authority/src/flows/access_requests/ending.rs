//! Finishes requests. A finished one never gives its group again, even if the cause passes.

use crate::model::{AccessPhase, AccessRefusal, AccessRequest, Actor, Change, Result};
use crate::store::{Db, Tx};

impl Tx {
    pub(super) async fn finish_access_request(
        &mut self,
        request: &mut AccessRequest,
        cause: AccessRefusal,
        actor: &Actor,
    ) -> Result<()> {
        // Its time may have run out while the operator was down.
        let is_overdue = request.phase == AccessPhase::Active && request.due_at() <= self.now;
        let (cause, at) = if is_overdue { (AccessRefusal::TimeUp, request.due_at()) } else { (cause, self.now) };
        let (phase, action) = match cause {
            AccessRefusal::Denied => (AccessPhase::Denied, "access_request.denied"),
            AccessRefusal::TimeUp | AccessRefusal::Undecided => (AccessPhase::Expired, "access_request.ended"),
            _ if request.phase == AccessPhase::Pending && request.decided_by.is_some() => {
                (AccessPhase::Refused, "access_request.refused")
            }
            _ => (AccessPhase::Ended, "access_request.ended"),
        };
        if request.phase == AccessPhase::Active {
            request.expires_at = Some(at);
            self.announce(Change::Member { id: request.member_id.clone().unwrap_or_default() });
        }
        (request.phase, request.finished) = (phase, Some((cause, at)));
        self.upsert_access_request(request).await?;
        self.announce(Change::AccessRequest { name: request.name.clone() });
        self.audit(actor, request.event(action).with("cause", cause).with("endedAt", at)).await
    }

    /// Call after any change to a Member, in the same transaction.
    pub(crate) async fn review_access_of_member(&mut self, member_id: &str) -> Result<()> {
        let open = self.open_access_requests_of_member(member_id).await?;
        self.review_access_requests(open).await
    }

    pub(super) async fn review_access_requests(&mut self, open: Vec<AccessRequest>) -> Result<()> {
        for mut request in open {
            match self.access_obstacle(&request).await? {
                Some(obstacle) if request.phase == AccessPhase::Active => {
                    self.finish_access_request(&mut request, obstacle, &Actor::SYSTEM).await?;
                }
                // The status of a pending one says what stands in its way.
                _ if request.phase == AccessPhase::Pending => {
                    self.announce(Change::AccessRequest { name: request.name })
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Db {
    pub(super) async fn access_obstacle(&mut self, request: &AccessRequest) -> Result<Option<AccessRefusal>> {
        let (policy, member) = (self.access_policy(&request.policy).await?, self.member_named(&request.member).await?);
        Ok(request.obstacle(policy.as_ref(), member.as_ref()))
    }
}
