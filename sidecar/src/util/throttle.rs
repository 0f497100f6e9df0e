use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Lets something happen at most once in an interval, without a lock. Times are in Unix seconds.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn is_due(&self, now: u64, interval_seconds: u64) -> bool {
        let last = self.0.load(Relaxed);
        now.abs_diff(last) >= interval_seconds.max(1) && self.0.compare_exchange(last, now, Relaxed, Relaxed).is_ok()
    }

    pub fn restart(&self, now: u64) {
        self.0.store(now, Relaxed);
    }

    pub fn copy_from(&self, other: &Self) {
        self.restart(other.0.load(Relaxed));
    }
}
