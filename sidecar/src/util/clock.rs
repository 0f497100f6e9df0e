//! The sidecar's only source of time, beside tokio's timers.
//!
//! [`millis`] and [`unix_seconds`] are plain numbers, which atomics can hold. They read the kernel's coarse clocks, which
//! may be a few milliseconds old and are far cheaper. In this crate's tests, everything here follows tokio's clock.

use std::time::Instant;

#[cfg(test)]
pub use driven::{millis, unix_seconds};
#[cfg(not(test))]
pub use system::{millis, unix_seconds};

/// The exact time, for measuring durations.
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

#[cfg(not(test))]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    #[cfg(target_os = "linux")]
    const CLOCKS: (ClockId, ClockId) = (ClockId::MonotonicCoarse, ClockId::RealtimeCoarse);
    #[cfg(not(target_os = "linux"))]
    const CLOCKS: (ClockId, ClockId) = (ClockId::Monotonic, ClockId::Realtime);

    /// Milliseconds on a clock that never jumps.
    pub fn millis() -> u64 {
        let now = clock_gettime(CLOCKS.0);
        now.tv_sec as u64 * 1000 + now.tv_nsec as u64 / 1_000_000
    }

    pub fn unix_seconds() -> u64 {
        clock_gettime(CLOCKS.1).tv_sec.try_into().unwrap_or(0)
    }
}

/// Follows tokio's clock, which a test can pause, and starts from the same time on each thread.
#[cfg(test)]
mod driven {
    use tokio::time::Instant;

    thread_local!(static START: Instant = Instant::now());

    pub fn millis() -> u64 {
        1_000_000 + START.with(Instant::elapsed).as_millis() as u64
    }

    pub fn unix_seconds() -> u64 {
        1_800_000_000 + millis() / 1000
    }
}
