//! Takes lookups from the queue to the operator, and its findings into the cache.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::time::timeout;
use wicket_link::Digest;
use wicket_link::protocol::Finding;

use super::ledger::{Awaited, Ledger, Lookup};
use super::queue::Question;
use super::{Asker, Entry, Grants, Verdict};
use crate::operator::LinkError;
use crate::reply::Refusal;
use crate::{Shared, clock};

/// Each makes one call at a time. What arrives while all are busy goes together in the next.
const MAX_WORKERS: usize = 4;
const MAX_ATTEMPTS: usize = 4;

impl Shared {
    /// Starts a lookup, or joins the one under way. It runs on even if the request that caused it goes away.
    pub(super) fn look_up(self: &Arc<Self>, digest: Digest, asker: Asker) -> impl Future<Output = Verdict> + use<> {
        let mut ledger = self.grants.ledger.lock();
        // Another thread's lookup may have ended since the caller missed the cache.
        match self.grants.cache.peek(&digest).filter(|entry| entry.is_fresh(clock::unix_seconds())) {
            Some(entry) => ready(Ok(entry)).left_future(),
            None => {
                let verdict = self.enqueue(&mut ledger, Question { digest, asker });
                verdict.map(|verdict| verdict.unwrap_or(Err(Refusal::Outage))).right_future()
            }
        }
    }

    fn enqueue(self: &Arc<Self>, ledger: &mut Ledger, question: Question) -> Awaited {
        if let Some(lookup) = ledger.lookups.get(&question.digest) {
            return lookup.verdict.clone();
        }
        let (sender, verdict) = oneshot::channel();
        let verdict = verdict.shared();
        ledger.lookups.insert(question.digest, Lookup { sender, verdict: verdict.clone(), overtaken_by: None });
        if let Some(refused) = ledger.queue.push(question) {
            ledger.end_lookup(&refused.digest, Err(Refusal::Guessing));
        }
        if ledger.workers < MAX_WORKERS {
            ledger.workers += 1;
            tokio::spawn(self.clone().work());
        } else {
            self.grants.queued.notify_one();
        }
        verdict
    }

    async fn work(self: Arc<Self>) {
        loop {
            let now = clock::millis();
            let (batch, ready_at) = {
                let mut ledger = self.grants.ledger.lock();
                let (batch, ready_at) = (ledger.queue.take(now), ledger.queue.ready_at());
                if batch.is_empty() && ready_at.is_none() {
                    ledger.workers -= 1;
                    return;
                }
                (batch, ready_at)
            };
            match ready_at.filter(|_| batch.is_empty()) {
                Some(at) => drop(timeout(Duration::from_millis(at - now), self.grants.queued.notified()).await),
                None => self.ask(batch).await,
            }
        }
    }

    async fn ask(&self, mut batch: Vec<Question>) {
        let mut failure = Refusal::Outage;
        for _ in 0..MAX_ATTEMPTS {
            let digests: Vec<_> = batch.iter().map(|question| question.digest).collect();
            self.grants.ledger.lock().note_sent(&digests);
            match self.link.look_up(&digests).await {
                Ok(findings) if findings.len() == batch.len() => batch = self.settle(batch, findings),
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
        let mut ledger = self.grants.ledger.lock();
        for question in batch {
            self.metrics.looked_up(failure.code());
            ledger.end_lookup(&question.digest, Err(failure.clone()));
        }
    }

    /// Gives the questions that must be asked again.
    fn settle(&self, batch: Vec<Question>, findings: Vec<Finding>) -> Vec<Question> {
        let mut ledger = self.grants.ledger.lock();
        let (mut again, mut missed) = (Vec::new(), Vec::new());
        for (question, finding) in batch.into_iter().zip(findings) {
            let Some(verdict) = self.grants.keep(&mut ledger, question.digest, finding) else {
                again.push(question);
                continue;
            };
            self.metrics.looked_up(verdict.as_ref().map_or_else(Refusal::code, |_| "granted"));
            missed.extend(verdict.is_err().then_some(question.asker));
            ledger.end_lookup(&question.digest, verdict);
        }
        ledger.queue.charge(&missed, self.link.takes_batches(), clock::millis());
        again
    }
}

impl Grants {
    /// Caches a finding and gives its verdict, unless an invalidation has overtaken it.
    fn keep(&self, ledger: &mut Ledger, digest: Digest, finding: Finding) -> Option<Verdict> {
        let overtaken_by = ledger.lookups.get_mut(&digest)?.overtaken_by.take()?;
        let verdict = match finding {
            Finding::Granted(grant)
                if overtaken_by.iter().any(|later| later.touches(&grant.credential, &grant.member.id)) =>
            {
                return None;
            }
            Finding::Granted(grant) if grant.expires_at.is_some_and(|at| at <= clock::unix_seconds()) => {
                Err(Refusal::Unusable)
            }
            Finding::Granted(grant) => Entry::new(digest, *grant, &mut ledger.holders).map(Arc::new).map_err(|error| {
                tracing::error!(%error, "the operator sent a grant with an unusable header");
                Refusal::Outage
            }),
            Finding::Forbidden { reason } => Err(Refusal::Forbidden(reason)),
            Finding::Unusable => Err(Refusal::Unusable),
            Finding::Unknown => Err(Refusal::Dead),
            Finding::Failed => return Some(Err(Refusal::Outage)),
        };
        let earlier = self.cache.peek(&digest);
        match &verdict {
            Ok(entry) => {
                earlier.inspect(|earlier| entry.succeed(earlier));
                ledger.track(entry);
                self.cache.insert(digest, entry.clone());
                self.refusals.remove(&digest);
            }
            Err(refusal) => {
                earlier.inspect(|earlier| earlier.outdate());
                self.refusals.insert(digest, refusal.clone(), !overtaken_by.iter().any(|later| later.may_revive()));
                self.cache.remove(&digest);
            }
        }
        Some(verdict)
    }
}
