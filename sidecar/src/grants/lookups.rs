//! Takes lookups from the queue to the operator, and its findings into the cache.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::time::timeout;
use wicket_link::Digest;
use wicket_link::protocol::Finding;

use super::ledger::{Ledger, Lookup, SharedVerdict};
use super::queue::{Call, QueuedLookup};
use super::{Grants, LookupKind, Verdict};
use crate::gate::{GrantEntry, WorkloadToken};
use crate::link::LinkError;
use crate::refusal::Refusal;
use crate::util::clock;

/// Each makes one call at a time. What arrives while all are busy goes together in the next. A call costs the database
/// far more than a digest does, so fewer are faster. The second keeps one slow call from holding up the rest.
const MAX_DIGEST_WORKERS: usize = 2;
/// More, since each call is for one token, and may wait for an issuer.
const MAX_WORKLOAD_WORKERS: usize = 16;
const MAX_ATTEMPTS: usize = 4;

impl Grants {
    /// Starts a lookup, or joins the one under way. It runs on even if the request that caused it goes away.
    pub(super) fn look_up(
        self: &Arc<Self>,
        digest: Digest,
        workload_token: Option<WorkloadToken>,
        lookup_kind: LookupKind,
    ) -> impl Future<Output = Verdict> + use<> {
        let mut ledger = self.ledger.lock();
        // Another thread's lookup may have ended since the caller missed the cache.
        match self.cache.peek(&digest).filter(|entry| entry.is_fresh(clock::unix_seconds())) {
            Some(entry) => ready(Ok(entry)).left_future(),
            None => {
                let verdict = self.enqueue(&mut ledger, QueuedLookup { digest, lookup_kind }, workload_token);
                verdict.map(|verdict| verdict.unwrap_or(Err(Refusal::Outage))).right_future()
            }
        }
    }

    fn enqueue(
        self: &Arc<Self>,
        ledger: &mut Ledger,
        queued: QueuedLookup,
        workload_token: Option<WorkloadToken>,
    ) -> SharedVerdict {
        if let Some(lookup) = ledger.lookups.get(&queued.digest) {
            return lookup.verdict.clone();
        }
        let (sender, verdict) = oneshot::channel();
        let verdict = verdict.shared();
        let is_internal = queued.lookup_kind == LookupKind::Internal;
        let (call, max_workers) = match workload_token {
            Some(_) if is_internal => (Call::WorkloadAgain, MAX_WORKLOAD_WORKERS),
            Some(_) => (Call::Workload, MAX_WORKLOAD_WORKERS),
            None if is_internal => (Call::DigestsAgain, MAX_DIGEST_WORKERS),
            None => (Call::Digests, MAX_DIGEST_WORKERS),
        };
        let lookup = Lookup { sender, verdict: verdict.clone(), workload_token, invalidations_since_sent: None };
        ledger.lookups.insert(queued.digest, lookup);
        if let Some(refused) = ledger.queue(call).push(queued) {
            ledger.end_lookup(&refused.digest, Err(Refusal::TooManyAttempts));
        }
        if ledger.queue(call).workers < max_workers {
            ledger.queue(call).workers += 1;
            tokio::spawn(self.clone().run_worker(call));
        } else {
            self.wake_worker[call as usize].notify_one();
        }
        verdict
    }

    async fn run_worker(self: Arc<Self>, call: Call) {
        loop {
            let now = clock::millis();
            let (batch, ready_at) = {
                let mut ledger = self.ledger.lock();
                let queue = ledger.queue(call);
                let (batch, ready_at) = (queue.take(now), queue.ready_at());
                if batch.is_empty() && ready_at.is_none() {
                    queue.workers -= 1;
                    return;
                }
                (batch, ready_at)
            };
            if !batch.is_empty() {
                self.send_batch(call, batch).await;
            } else if let Some(ready_at) = ready_at {
                timeout(Duration::from_millis(ready_at - now), self.wake_worker[call as usize].notified()).await.ok();
            }
        }
    }

    async fn send_batch(&self, call: Call, mut batch: Vec<QueuedLookup>) {
        let mut failure = Refusal::Outage;
        for _ in 0..MAX_ATTEMPTS {
            match self.ask(&batch).await {
                Ok(findings) if findings.len() == batch.len() => batch = self.apply_findings(call, batch, findings),
                Ok(_) => break,
                Err(LinkError::Transport(_)) => {}
                Err(error) => {
                    failure = error.into();
                    break;
                }
            }
            if batch.is_empty() {
                return;
            }
        }
        let mut ledger = self.ledger.lock();
        for queued in batch {
            self.metrics.looked_up(failure.code());
            if call == Call::Workload {
                // The operator's limit on reviews is no reason to ask it faster.
                ledger.queue(call).charge(&[queued.lookup_kind], false, clock::millis());
            }
            ledger.end_lookup(&queued.digest, Err(failure.clone()));
        }
    }

    /// A workload's token is alone in its batch.
    async fn ask(&self, batch: &[QueuedLookup]) -> Result<Vec<Finding>, LinkError> {
        let digests: Vec<_> = batch.iter().map(|queued| queued.digest).collect();
        let workload_token = {
            let mut ledger = self.ledger.lock();
            ledger.mark_sent(&digests);
            digests.first().and_then(|digest| ledger.lookups.get(digest)?.workload_token.clone())
        };
        match workload_token {
            Some(token) => Ok(vec![self.link.look_up_workload(&token.0).await?]),
            None => self.link.look_up(&digests).await,
        }
    }

    /// Returns the lookups that must be sent again.
    fn apply_findings(&self, call: Call, batch: Vec<QueuedLookup>, findings: Vec<Finding>) -> Vec<QueuedLookup> {
        let mut ledger = self.ledger.lock();
        let (mut retries, mut missed) = (Vec::new(), Vec::new());
        for (queued, finding) in batch.into_iter().zip(findings) {
            let Some(verdict) = self.cache_finding(&mut ledger, queued.digest, finding) else {
                retries.push(queued);
                continue;
            };
            self.metrics.looked_up(verdict.as_ref().map_or_else(Refusal::code, |_| "granted"));
            if verdict.is_err() {
                missed.push(queued.lookup_kind);
            }
            ledger.end_lookup(&queued.digest, verdict);
        }
        let in_a_batch = call.takes_batches() && self.link.supports_batches();
        ledger.queue(call).charge(&missed, in_a_batch, clock::millis());
        retries
    }

    /// Caches a finding and returns its verdict, unless an invalidation that arrived meanwhile applies to it.
    fn cache_finding(&self, ledger: &mut Ledger, digest: Digest, finding: Finding) -> Option<Verdict> {
        let lookup = ledger.lookups.get_mut(&digest)?;
        let (invalidations, workload_token) = (lookup.invalidations_since_sent.take()?, lookup.workload_token.clone());
        if let Finding::Granted(grant) = &finding
            && invalidations.iter().any(|invalidation| invalidation.applies_to(&grant.credential, &grant.member.id))
        {
            return None;
        }
        let verdict = match finding {
            Finding::Granted(grant) if grant.expires_at.is_some_and(|at| at <= clock::unix_seconds()) => {
                Err(Refusal::UnusableCredential)
            }
            Finding::Granted(grant) => {
                let entry = GrantEntry::new(digest, *grant, &mut ledger.principals);
                entry.map(|entry| Arc::new(entry.with_workload_token(workload_token))).map_err(|error| {
                    tracing::error!(%error, "the operator sent a grant with an unusable header");
                    Refusal::Outage
                })
            }
            Finding::Rejected { reason } => Err(Refusal::WorkloadRejected(reason)),
            Finding::Forbidden { reason } if workload_token.is_some() => Err(Refusal::WorkloadForbidden(reason)),
            Finding::Forbidden { reason } => Err(Refusal::Forbidden(reason)),
            Finding::Unusable => Err(Refusal::UnusableCredential),
            Finding::Unknown => Err(Refusal::InvalidCredential),
            Finding::Failed => return Some(Err(Refusal::Outage)),
        };
        let earlier = self.cache.peek(&digest);
        match &verdict {
            Ok(entry) => {
                earlier.inspect(|earlier| entry.inherit_throttles(earlier));
                ledger.track(entry);
                self.cache.insert(digest, entry.clone());
                self.negative_cache.remove(&digest);
            }
            Err(refusal) => {
                earlier.inspect(|earlier| earlier.mark_stale());
                let is_current = !invalidations.iter().any(|invalidation| invalidation.may_restore_access());
                self.negative_cache.insert(digest, refusal.clone(), is_current);
                self.cache.remove(&digest);
            }
        }
        Some(verdict)
    }
}
