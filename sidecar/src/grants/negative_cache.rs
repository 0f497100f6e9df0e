//! What the operator has lately refused. Kept apart from the grants, so that guesses cannot push those out.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::sync::Cache;
use wicket_link::Digest;

use super::Asker;
use crate::clock;
use crate::reply::Refusal;

const MAX_REFUSALS: usize = 10_000;
const REFUSAL_MILLIS: u64 = 3000;
/// An application's own tokens come again and again, and should rarely wait for the operator.
const FOREIGN_MILLIS: u64 = 60_000;

pub struct Refusals {
    cache: Cache<Digest, Refused>,
    /// Counts the changes that may have made a refused credential good.
    revivals: AtomicU64,
}

#[derive(Clone)]
struct Refused {
    refusal: Refusal,
    at: u64,
    /// Absent if it was out of date when it came.
    revivals: Option<u64>,
}

impl Default for Refusals {
    fn default() -> Self {
        Self { cache: Cache::new(MAX_REFUSALS), revivals: AtomicU64::new(0) }
    }
}

impl Refusals {
    pub fn insert(&self, digest: Digest, refusal: Refusal, is_current: bool) {
        let revivals = is_current.then(|| self.revivals.load(Relaxed));
        self.cache.insert(digest, Refused { refusal, at: clock::millis(), revivals });
    }

    pub fn remove(&self, digest: &Digest) {
        self.cache.remove(digest);
    }

    /// They stay, since in an outage they still say whose credential each was.
    pub fn outdate(&self) {
        self.revivals.fetch_add(1, Relaxed);
    }

    /// The refusal, if it can be given again without asking.
    pub fn current(&self, digest: &Digest, asker: Asker) -> Option<Refusal> {
        let Refused { refusal, at, revivals } = self.cache.get(digest)?;
        let is_foreign = matches!((&refusal, asker), (Refusal::Dead, Asker::Bystander(_)));
        let until = at + if is_foreign { FOREIGN_MILLIS } else { REFUSAL_MILLIS };
        (revivals == Some(self.revivals.load(Relaxed)) && clock::millis() < until).then_some(refusal)
    }

    pub fn last(&self, digest: &Digest) -> Option<Refusal> {
        self.cache.get(digest).map(|refused| refused.refusal)
    }
}
