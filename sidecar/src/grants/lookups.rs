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
use super::queue::QueuedLookup;
use super::{Grants, LookupKind, Verdict};
use crate::gate::GrantEntry;
use crate::link::LinkError;
use crate::refusal::Refusal;
use crate::util::clock;

/// Each makes one call at a time. What arrives while all are busy goes together in the next.
const MAX_WORKERS: usize = 4;
const MAX_ATTEMPTS: usize = 4;

impl Grants {
    /// Starts a lookup, or joins the one under way. It runs on even if the request that caused it goes away.
    pub(super) fn look_up(
        self: &Arc<Self>,
        digest: Digest,
        lookup_kind: LookupKind,
    ) -> impl Future<Output = Verdict> + use<> {
        let mut ledger = self.ledger.lock();
        // Another thread's lookup may have ended since the caller missed the cache.
        match self.cache.peek(&digest).filter(|entry| entry.is_fresh(clock::unix_seconds())) {
            Some(entry) => ready(Ok(entry)).left_future(),
            None => {
                let verdict = self.enqueue(&mut ledger, QueuedLookup { digest, lookup_kind });
                verdict.map(|verdict| verdict.unwrap_or(Err(Refusal::Outage))).right_future()
            }
        }
    }

    fn enqueue(self: &Arc<Self>, ledger: &mut Ledger, queued: QueuedLookup) -> SharedVerdict {
        if let Some(lookup) = ledger.lookups.get(&queued.digest) {
            return lookup.verdict.clone();
        }
        let (sender, verdict) = oneshot::channel();
        let verdict = verdict.shared();
        ledger
            .lookups
            .insert(queued.digest, Lookup { sender, verdict: verdict.clone(), invalidations_since_sent: None });
        if let Some(refused) = ledger.queue.push(queued) {
            ledger.end_lookup(&refused.digest, Err(Refusal::TooManyAttempts));
        }
        if ledger.workers < MAX_WORKERS {
            ledger.workers += 1;
            tokio::spawn(self.clone().run_worker());
        } else {
            self.wake_worker.notify_one();
        }
        verdict
    }

    async fn run_worker(self: Arc<Self>) {
        loop {
            let now = clock::millis();
            let (batch, ready_at) = {
                let mut ledger = self.ledger.lock();
                let (batch, ready_at) = (ledger.queue.take(now), ledger.queue.ready_at());
                if batch.is_empty() && ready_at.is_none() {
                    ledger.workers -= 1;
                    return;
                }
                (batch, ready_at)
            };
            if !batch.is_empty() {
                self.send_batch(batch).await;
            } else if let Some(ready_at) = ready_at {
                timeout(Duration::from_millis(ready_at - now), self.wake_worker.notified()).await.ok();
            }
        }
    }

    async fn send_batch(&self, mut batch: Vec<QueuedLookup>) {
        let mut failure = Refusal::Outage;
        for _ in 0..MAX_ATTEMPTS {
            let digests: Vec<_> = batch.iter().map(|queued| queued.digest).collect();
            self.ledger.lock().mark_sent(&digests);
            match self.link.look_up(&digests).await {
                Ok(findings) if findings.len() == batch.len() => batch = self.apply_findings(batch, findings),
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
            ledger.end_lookup(&queued.digest, Err(failure.clone()));
        }
    }

    /// Returns the lookups that must be sent again.
    fn apply_findings(&self, batch: Vec<QueuedLookup>, findings: Vec<Finding>) -> Vec<QueuedLookup> {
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
        ledger.queue.charge(&missed, self.link.supports_batches(), clock::millis());
        retries
    }

    /// Caches a finding and returns its verdict, unless an invalidation that arrived meanwhile applies to it.
    fn cache_finding(&self, ledger: &mut Ledger, digest: Digest, finding: Finding) -> Option<Verdict> {
        let invalidations = ledger.lookups.get_mut(&digest)?.invalidations_since_sent.take()?;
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
                GrantEntry::new(digest, *grant, &mut ledger.principals).map(Arc::new).map_err(|error| {
                    tracing::error!(%error, "the operator sent a grant with an unusable header");
                    Refusal::Outage
                })
            }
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
