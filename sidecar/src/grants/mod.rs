//! From a credential's digest to its grant: out of the cache, or from the operator once.

mod brute_force;
mod ledger;
mod lookups;
mod negative_cache;
mod queue;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use wicket_link::Digest;

use brute_force::BruteForceLimits;
use ledger::Ledger;
use negative_cache::NegativeCache;
pub use queue::LookupKind;

use crate::gate::{Gate, GrantEntry, WorkloadToken, jwt};
use crate::link::{Invalidation, Link};
use crate::refusal::Refusal;
use crate::util::clock;
use crate::util::metrics::Metrics;

const CACHE_BYTES: u64 = 32 << 20;
const TYPICAL_ENTRIES: usize = 20_000;
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);
/// With the sweep of streams, this ends one within a second of its grant's expiry, even if the operator has just gone silent.
const EXPIRED_LOOKUP_TIMEOUT: Duration = Duration::from_millis(650);
const REFRESH_RETRY_SECONDS: u64 = 10;
/// A signed assertion expires some time after its grant's `refresh_at`.
const MAX_ASSERTION_OVERDUE_SECONDS: u64 = 30;
/// The most of a Gate's grace that the operator gives an assertion.
const MAX_ASSERTION_GRACE_SECONDS: u64 = 24 * 60 * 60;

pub type Verdict = Result<Arc<GrantEntry>, Refusal>;

pub struct Grants {
    link: Arc<Link>,
    cache: Cache<Digest, Arc<GrantEntry>, BySize>,
    negative_cache: NegativeCache,
    ledger: Mutex<Ledger>,
    pub brute_force: BruteForceLimits,
    /// By [`queue::Call`]. Wakes a worker that is waiting out one kind's delay, since the new lookup may be of another.
    wake_worker: [Notify; queue::Call::ALL.len()],
    metrics: Arc<Metrics>,
    changes: watch::Sender<()>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Digest, Arc<GrantEntry>> for BySize {
    fn weight(&self, _: &Digest, entry: &Arc<GrantEntry>) -> u64 {
        entry.size() as u64
    }
}

impl Grants {
    /// `changes` is signalled after every invalidation.
    pub fn new(link: Arc<Link>, metrics: Arc<Metrics>, changes: watch::Sender<()>) -> Self {
        Self {
            link,
            cache: Cache::with_weighter(TYPICAL_ENTRIES, CACHE_BYTES, BySize),
            negative_cache: NegativeCache::default(),
            ledger: Mutex::default(),
            brute_force: BruteForceLimits::default(),
            wake_worker: Default::default(),
            metrics,
            changes,
        }
    }

    /// False once an outage has outlasted the Gate's grace.
    pub fn is_trusted(&self) -> bool {
        self.link.is_trusted()
    }

    /// `now` is in Unix seconds.
    pub fn resolve<'a>(
        self: &'a Arc<Self>,
        gate: &'a Gate,
        digest: Digest,
        lookup_kind: LookupKind,
        now: u64,
    ) -> impl Future<Output = Verdict> + use<'a> {
        self.resolve_bearer(gate, digest, &[], lookup_kind, now)
    }

    /// For a place that also takes a workload's token. `text` is what `digest` is of, and is read only on a miss.
    pub async fn resolve_bearer(
        self: &Arc<Self>,
        gate: &Gate,
        digest: Digest,
        text: &[u8],
        lookup_kind: LookupKind,
        now: u64,
    ) -> Verdict {
        if !self.link.is_trusted() {
            return Err(Refusal::Outage);
        }
        if gate.rules.static_token.as_ref().is_some_and(|token| token.digest == digest) {
            return gate.static_entry.clone().ok_or(Refusal::UnusableCredential);
        }
        match self.cache.get(&digest) {
            Some(entry) if entry.is_fresh(now) => Ok(entry),
            // Boxed to keep the future of every other request small.
            cached => Box::pin(self.fetch(gate, digest, text, cached, lookup_kind, now)).await,
        }
    }

    /// Whether an entry that is held outside the cache can still be trusted without a lookup.
    pub fn is_still_valid(&self, entry: &GrantEntry, now: u64) -> bool {
        // The static token's entry belongs to one version of the Gate, and no invalidation reaches it.
        self.link.is_trusted() && entry.is_current(now) && !entry.is_static
    }

    async fn fetch(
        self: &Arc<Self>,
        gate: &Gate,
        digest: Digest,
        text: &[u8],
        cached: Option<Arc<GrantEntry>>,
        lookup_kind: LookupKind,
        now: u64,
    ) -> Verdict {
        let verdict = match cached {
            Some(entry) if entry.is_current(now) => return self.refresh(gate, entry, now).await,
            Some(entry) => self.look_up(digest, entry.workload_token.clone(), LookupKind::Internal),
            None => match (self.negative_cache.current(&digest, lookup_kind), lookup_kind) {
                (Some(refusal), _) => return Err(refusal),
                (_, LookupKind::Malformed(address)) if !self.brute_force.admits_malformed_token(address) => {
                    return Err(Refusal::TooManyAttempts);
                }
                _ => {
                    let workload_token = jwt::workload_token(text, &gate.audience)?;
                    self.look_up(digest, workload_token.map(|token| WorkloadToken(token.into())), lookup_kind)
                }
            },
        };
        match lookup_kind {
            LookupKind::Optional(_) => self.link.unless_down(verdict).await,
            _ => verdict.await,
        }
    }

    /// For an open stream whose grant is out of date. The stream goes on meanwhile, and may have lost its access, so this
    /// does not wait for a restart of the operator.
    pub async fn resolve_again(self: &Arc<Self>, gate: &Gate, entry: &GrantEntry, now: u64) -> Verdict {
        let text = entry.workload_token.as_ref().map_or(&[][..], |token| token.0.as_bytes());
        let verdict = self.link.unless_down(self.resolve_bearer(gate, entry.digest, text, LookupKind::Internal, now));
        // With assertions, a grant expires once its refresh is overdue by the grace. That ends no access.
        let assertion_ends_at =
            entry.refresh_at.saturating_add(gate.rules.outage_grace_seconds.min(MAX_ASSERTION_GRACE_SECONDS));
        let is_only_overdue =
            gate.rules.assertion_header.is_some() && !entry.has_expired(assertion_ends_at.saturating_sub(1));
        if entry.has_expired(now) && !is_only_overdue {
            return timeout(EXPIRED_LOOKUP_TIMEOUT, verdict).await.unwrap_or(Err(Refusal::Outage));
        }
        verdict.await
    }

    /// The entry is still good, so the request waits only if its assertion may have expired.
    async fn refresh(self: &Arc<Self>, gate: &Gate, entry: Arc<GrantEntry>, now: u64) -> Verdict {
        let overdue = now - entry.refresh_at > MAX_ASSERTION_OVERDUE_SECONDS;
        if overdue && gate.rules.assertion_header.is_some() && self.link.outage().is_none() {
            return match self.look_up(entry.digest, entry.workload_token.clone(), LookupKind::Internal).await {
                Err(Refusal::Outage | Refusal::OperatorRateLimited(_)) if entry.is_current(now) => Ok(entry),
                verdict => verdict,
            };
        }
        if entry.refresh_throttle.is_due(now, REFRESH_RETRY_SECONDS) {
            drop(self.look_up(entry.digest, entry.workload_token.clone(), LookupKind::Internal));
        }
        Ok(entry)
    }

    pub fn invalidate(&self, invalidation: Invalidation) {
        if invalidation.is_empty() {
            return;
        }
        let mut ledger = self.ledger.lock();
        if invalidation.may_restore_access() {
            self.negative_cache.mark_stale();
        }
        ledger.invalidate(invalidation);
        self.changes.send_replace(());
    }

    /// Without waiting for the operator's event, for a credential that this sidecar has just had revoked.
    pub fn forget(&self, digest: Digest) {
        let credentials = self.cache.peek(&digest).map(|entry| entry.credential.to_string());
        self.invalidate(Invalidation { credentials: credentials.into_iter().collect(), ..Invalidation::default() });
    }

    pub fn count(&self) -> usize {
        self.cache.len()
    }

    /// Frees the grants that have ended, which the cache would keep until it is full.
    pub async fn sweep_periodically(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let now = clock::unix_seconds();
            self.cache.retain(|_, entry| !entry.is_revoked() && !entry.has_expired(now));
            self.ledger.lock().sweep();
        }
    }

    /// Whether the operator's last answer, however old, was that Wicket issued this.
    pub fn was_wicket_credential(&self, digest: &Digest) -> bool {
        self.cache.peek(digest).is_some()
            || self.negative_cache.last(digest).is_some_and(|refusal| !matches!(refusal, Refusal::InvalidCredential))
    }
}
