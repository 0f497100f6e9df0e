//! From a credential's digest to its grant: out of the cache, or from the operator once.

#[path = "../gate/entry.rs"]
mod entry;
#[path = "brute_force.rs"]
mod guesses;
#[path = "../gate/principal.rs"]
mod holder;
mod ledger;
mod lookups;
mod queue;
#[path = "negative_cache.rs"]
mod refusals;

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::Notify;
use wicket_link::Digest;

pub use entry::{Entry, Throttle};
use guesses::Guesses;
pub use holder::{Holder, Holders};
pub use ledger::Invalidation;
use ledger::Ledger;
pub use queue::Asker;
use refusals::Refusals;

use crate::gate::Gate;
use crate::reply::Refusal;
use crate::{Shared, clock};

const CACHE_BYTES: u64 = 32 << 20;
const TYPICAL_ENTRIES: usize = 20_000;
const REFRESH_RETRY_SECONDS: u64 = 10;
/// A signed assertion expires some time after its grant's `refresh_at`.
const MAX_ASSERTION_OVERDUE_SECONDS: u64 = 30;

pub type Verdict = Result<Arc<Entry>, Refusal>;

pub struct Grants {
    cache: Cache<Digest, Arc<Entry>, BySize>,
    refusals: Refusals,
    ledger: Mutex<Ledger>,
    pub guesses: Guesses,
    /// Wakes a worker that is waiting for one line's pace, since the new lookup may be in another.
    queued: Notify,
}

#[derive(Clone)]
struct BySize;

impl Weighter<Digest, Arc<Entry>> for BySize {
    fn weight(&self, _: &Digest, entry: &Arc<Entry>) -> u64 {
        entry.size() as u64
    }
}

impl Default for Grants {
    fn default() -> Self {
        Self {
            cache: Cache::with_weighter(TYPICAL_ENTRIES, CACHE_BYTES, BySize),
            refusals: Refusals::default(),
            ledger: Mutex::default(),
            guesses: Guesses::default(),
            queued: Notify::new(),
        }
    }
}

impl Shared {
    /// `now` is in Unix seconds.
    pub async fn grant(self: &Arc<Self>, gate: &Gate, digest: Digest, asker: Asker, now: u64) -> Verdict {
        if !self.link.is_trusted() {
            return Err(Refusal::Outage);
        }
        if gate.rules.static_token.as_ref().is_some_and(|token| token.digest == digest) {
            return gate.static_entry.clone().ok_or(Refusal::Unusable);
        }
        match self.grants.cache.get(&digest) {
            Some(entry) if entry.is_fresh(now) => Ok(entry),
            // Boxed to keep the future of every other request small.
            cached => Box::pin(self.fetch(gate, digest, cached, asker, now)).await,
        }
    }

    /// Whether an entry that is held outside the cache can still be believed without asking.
    pub fn still_holds(&self, entry: &Entry, now: u64) -> bool {
        // The static token's entry belongs to one version of the Gate, and no invalidation reaches it.
        self.link.is_trusted() && entry.is_current(now) && !entry.is_static
    }

    async fn fetch(
        self: &Arc<Self>,
        gate: &Gate,
        digest: Digest,
        cached: Option<Arc<Entry>>,
        asker: Asker,
        now: u64,
    ) -> Verdict {
        match cached {
            Some(entry) if entry.is_current(now) => self.refresh(gate, entry, now).await,
            Some(_) => self.look_up(digest, Asker::Sidecar).await,
            None => match (self.grants.refusals.current(&digest, asker), asker) {
                (Some(refusal), _) => Err(refusal),
                (_, Asker::Misshapen(address)) if !self.grants.guesses.admits_misshapen(address) => {
                    Err(Refusal::Guessing)
                }
                _ => self.look_up(digest, asker).await,
            },
        }
    }

    /// The entry is still good, so the request waits only if its assertion may have expired.
    async fn refresh(self: &Arc<Self>, gate: &Gate, entry: Arc<Entry>, now: u64) -> Verdict {
        let overdue = now - entry.refresh_at > MAX_ASSERTION_OVERDUE_SECONDS;
        if overdue && gate.rules.assertion_header.is_some() && self.link.outage().is_none() {
            return match self.look_up(entry.digest, Asker::Sidecar).await {
                Err(Refusal::Outage | Refusal::Throttled(_)) if entry.is_current(now) => Ok(entry),
                verdict => verdict,
            };
        }
        if entry.refreshing.is_due(now, REFRESH_RETRY_SECONDS) {
            drop(self.look_up(entry.digest, Asker::Sidecar));
        }
        Ok(entry)
    }

    pub fn invalidate(&self, invalidation: Invalidation) {
        if invalidation.is_empty() {
            return;
        }
        let mut ledger = self.grants.ledger.lock();
        if invalidation.may_revive() {
            self.grants.refusals.outdate();
        }
        ledger.invalidate(invalidation);
        self.changes.send_replace(());
    }

    /// Without waiting for the operator's event, for a credential that this sidecar has just had revoked.
    pub fn forget(&self, digest: Digest) {
        let credentials = self.grants.cache.peek(&digest).map(|entry| entry.credential.to_string());
        self.invalidate(Invalidation { credentials: credentials.into_iter().collect(), ..Invalidation::default() });
    }
}

impl Grants {
    pub fn count(&self) -> usize {
        self.cache.len()
    }

    /// Gives back the memory of grants that have ended, which the cache would keep until it is full.
    pub fn sweep(&self) {
        let now = clock::unix_seconds();
        self.cache.retain(|_, entry| !entry.is_revoked() && !entry.has_expired(now));
        self.ledger.lock().sweep();
    }

    /// Whether the operator's last word, however old, was that this is Wicket's.
    pub fn was_wickets(&self, digest: &Digest) -> bool {
        self.cache.peek(digest).is_some()
            || self.refusals.last(digest).is_some_and(|refusal| !matches!(refusal, Refusal::Dead))
    }
}
