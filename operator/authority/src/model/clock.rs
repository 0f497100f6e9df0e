use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jiff::Timestamp;

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(60 * 60);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// 9999-12-30T22:00:00Z, the latest time that can be stored and read back.
pub(crate) const LATEST: Timestamp = Timestamp::constant(253_402_207_200, 0);

/// The database's time, so that replicas agree on what has expired.
#[derive(Clone, Default)]
pub struct Clock {
    skew_ms: Arc<AtomicI64>,
    advanced_ms: Arc<AtomicI64>,
}

impl Clock {
    /// To the millisecond, which is all that the store keeps.
    pub fn now(&self) -> Timestamp {
        let now = Timestamp::now().as_millisecond() + self.skew_ms.load(Relaxed) + self.advanced_ms.load(Relaxed);
        Timestamp::from_millisecond(now).unwrap_or(Timestamp::MAX)
    }

    /// Lets tests pass time without waiting for it.
    pub fn advance(&self, by: Duration) {
        self.advanced_ms.fetch_add(by.as_millis() as i64, Relaxed);
    }

    pub(crate) fn follow(&self, database_time: Timestamp) {
        self.skew_ms.store(database_time.as_millisecond() - Timestamp::now().as_millisecond(), Relaxed);
    }
}

/// `start + duration` for a duration that a user chose, which may be absurd.
pub(crate) fn after(start: Timestamp, duration: Duration) -> Timestamp {
    start + duration.min(100 * 365 * DAY)
}

/// The sooner of two expiries, where none means never.
pub(crate) fn earliest(one: Option<Timestamp>, other: Option<Timestamp>) -> Option<Timestamp> {
    one.into_iter().chain(other).min()
}
