//! kubectl approves by name, so a request that is deleted and applied again could be approved unseen.
//! What a deleted request asked for is kept a while, to tell whether its successor asks for more.

use std::time::Duration;

use crate::authority::Authority;
use crate::model::clock::HOUR;
use crate::model::{RequestedAccess, Result};
use crate::store::{EarlierRequest, Tx};

const RETENTION: Duration = HOUR;
/// Past this many names, one row stands for every name in the namespace.
const MAX_PER_NAMESPACE: i64 = 200;

impl Authority {
    /// Records what a projected request asks for, in case its deletion is not seen.
    pub async fn record_requested_access(&self, request: &str, uid: &str, asked: &RequestedAccess) -> Result<()> {
        if !self.store.read()?.lacks_requested_access(request, uid).await? {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        tx.set_requested_access(request, uid, asked).await?;
        tx.commit().await
    }

    /// A request has been deleted before its status showed a decision, whether or not it had been projected.
    pub async fn record_withdrawn_request(&self, request: &str, uid: &str, asked: &RequestedAccess) -> Result<()> {
        self.record_requested_access(request, uid, asked).await?;
        let mut tx = self.store.write().await?;
        tx.save_withdrawn(request, Some(asked.clone())).await?;
        tx.commit().await
    }

    /// Whether this request asks for more than an earlier one of its name, which an approver may have read instead.
    pub async fn replaces_a_narrower_request(&self, request: &str, uid: &str, asked: &RequestedAccess) -> Result<bool> {
        let mut db = self.store.read()?;
        let since = db.now - RETENTION;
        let earlier = db.earlier_requests(request, uid, since).await?;
        let covers = |earlier: &EarlierRequest| earlier.access.as_ref().is_some_and(|earlier| asked.is_within(earlier));
        Ok(!earlier.iter().all(covers))
    }
}

impl Tx {
    /// Call this before the request's row goes.
    pub(super) async fn withdraw_if_waiting(&mut self, request: &str) -> Result<()> {
        let since = self.now - RETENTION;
        match self.recently_waiting_request(request, since).await? {
            Some(waiting) => self.save_withdrawn(request, waiting.access).await,
            None => Ok(()),
        }
    }

    async fn save_withdrawn(&mut self, request: &str, mut asked: Option<RequestedAccess>) -> Result<()> {
        let (namespace, mut name) = request.split_once('/').unwrap_or_default();
        self.prune_withdrawn_requests().await?;
        if let Some(earlier) = self.withdrawn_request(namespace, name).await? {
            asked = asked.zip(earlier.access).and_then(|(one, other)| narrower(one, other));
        } else if self.count_withdrawn_requests(namespace).await? >= MAX_PER_NAMESPACE {
            name = "";
            asked = None;
        }
        self.upsert_withdrawn_request(namespace, name, asked.as_ref(), self.now + RETENTION).await
    }
}

fn narrower(one: RequestedAccess, other: RequestedAccess) -> Option<RequestedAccess> {
    if one.is_within(&other) { Some(one) } else { other.is_within(&one).then_some(other) }
}
