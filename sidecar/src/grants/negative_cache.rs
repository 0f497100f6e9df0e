//! What the operator has lately refused. Kept apart from the grants, so that guesses cannot push those out.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::sync::Cache;
use wicket_link::Digest;

use super::LookupKind;
use crate::refusal::Refusal;
use crate::util::clock;

const MAX_ENTRIES: usize = 10_000;
const TTL_MILLIS: u64 = 3000;
/// An application's own tokens come again and again, and should rarely wait for the operator.
const FOREIGN_TTL_MILLIS: u64 = 60_000;

pub struct NegativeCache {
    cache: Cache<Digest, CachedRefusal>,
    /// Counts the changes that may have made a refused credential good.
    generation: AtomicU64,
}

#[derive(Clone)]
struct CachedRefusal {
    refusal: Refusal,
    at: u64,
    /// Absent if it was out of date when it came.
    generation: Option<u64>,
}

impl Default for NegativeCache {
    fn default() -> Self {
        Self { cache: Cache::new(MAX_ENTRIES), generation: AtomicU64::new(0) }
    }
}

impl NegativeCache {
    pub fn insert(&self, digest: Digest, refusal: Refusal, is_current: bool) {
        let generation = is_current.then(|| self.generation.load(Relaxed));
        self.cache.insert(digest, CachedRefusal { refusal, at: clock::millis(), generation });
    }

    pub fn remove(&self, digest: &Digest) {
        self.cache.remove(digest);
    }

    /// They stay, since in an outage they still say whose credential each was.
    pub fn mark_stale(&self) {
        self.generation.fetch_add(1, Relaxed);
    }

    /// The refusal, if it can be given again without asking.
    pub fn current(&self, digest: &Digest, lookup_kind: LookupKind) -> Option<Refusal> {
        let CachedRefusal { refusal, at, generation } = self.cache.get(digest)?;
        let is_foreign = matches!((&refusal, lookup_kind), (Refusal::InvalidCredential, LookupKind::Optional(_)));
        let until = at + if is_foreign { FOREIGN_TTL_MILLIS } else { TTL_MILLIS };
        (generation == Some(self.generation.load(Relaxed)) && clock::millis() < until).then_some(refusal)
    }

    pub fn last(&self, digest: &Digest) -> Option<Refusal> {
        self.cache.get(digest).map(|refused| refused.refusal)
    }
}
