//! Token buckets, in bounded memory. They count for this pod alone.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use governor::clock::Clock;
use governor::middleware::NoOpMiddleware;
use governor::state::{InMemoryState, NotKeyed};
use governor::{Quota, RateLimiter};
use quick_cache::sync::Cache;
use wicket_link::Route;

use super::clock;

const MAX_BUCKETS: usize = 50_000;

/// A keyed hash of whatever is counted, so that no caller can pick one that collides with another's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BucketKey(u64);

impl BucketKey {
    pub fn of(value: impl Hash) -> Self {
        static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(KEY.hash_one(value))
    }

    /// One IPv6 customer has a whole /64 to choose from.
    pub fn of_address(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::of(address),
            IpAddr::V6(address) => Self::of(address.to_bits() >> 64),
        }
    }
}

pub struct Limit {
    /// Made from what is limited and how, so buckets outlive unrelated edits of the Gate.
    id: BucketKey,
    quota: Quota,
}

impl Limit {
    pub fn new(name: impl Hash, burst: u32, refill: Duration) -> Self {
        let quota = Quota::with_period(refill).unwrap_or(Quota::per_second(NonZeroU32::MAX));
        let quota = quota.allow_burst(NonZeroU32::new(burst).unwrap_or(NonZeroU32::MIN));
        Self { id: BucketKey::of((name, burst, refill)), quota }
    }

    pub fn of_route(route: &Route) -> Option<Self> {
        let limit = route.rate_limit?;
        // The limiter counts nanoseconds in 64 bits.
        let per = Duration::from_secs(limit.per_seconds.min(u32::MAX.into()));
        Some(Self::new((&route.path, &route.methods), limit.requests, per / limit.requests.max(1)))
    }
}

struct LimiterClock;

impl Clock for LimiterClock {
    type Instant = Instant;

    fn now(&self) -> Instant {
        clock::now()
    }
}

struct Bucket {
    limiter: RateLimiter<NotKeyed, InMemoryState, LimiterClock, NoOpMiddleware<Instant>>,
    empty_until: AtomicU64,
}

pub struct Buckets(Cache<(BucketKey, BucketKey), Arc<Bucket>>);

impl Default for Buckets {
    fn default() -> Self {
        Self(Cache::new(MAX_BUCKETS))
    }
}

impl Buckets {
    /// Takes one token, or says how long until there is one.
    pub fn take(&self, limit: &Limit, bucket_key: BucketKey) -> Result<(), Duration> {
        let Ok(bucket) = self.0.get_or_insert_with(&(limit.id, bucket_key), || {
            let limiter = RateLimiter::direct_with_clock(limit.quota, LimiterClock);
            Ok::<_, Infallible>(Arc::new(Bucket { limiter, empty_until: AtomicU64::new(0) }))
        });
        bucket.limiter.check().map_err(|refused| {
            let wait = refused.wait_time_from(clock::now());
            bucket.empty_until.store(clock::millis() + wait.as_millis() as u64, Relaxed);
            wait
        })
    }

    /// Whether the last [`Self::take`] was refused and its wait is not over.
    pub fn is_empty(&self, limit: &Limit, bucket_key: BucketKey) -> bool {
        self.0.get(&(limit.id, bucket_key)).is_some_and(|bucket| bucket.empty_until.load(Relaxed) > clock::millis())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_bounded_however_many_callers_there_are() {
        let (buckets, limit) = (Buckets::default(), Limit::new("test", 1, Duration::from_secs(60)));
        for bucket_key in 0..MAX_BUCKETS + 5000 {
            assert_eq!(buckets.take(&limit, BucketKey::of(bucket_key)), Ok(()));
        }
        assert!(buckets.0.len() <= buckets.0.capacity() as usize && buckets.0.len() < MAX_BUCKETS + 5000);
    }

    #[test]
    fn an_ipv6_network_has_one_bucket() {
        let bucket_key = |address: &str| BucketKey::of_address(address.parse().unwrap());
        assert!(bucket_key("2001:db8::1") == bucket_key("2001:db8::2"));
        assert!(bucket_key("2001:db8::1") != bucket_key("2001:db9::1"));
    }
}
