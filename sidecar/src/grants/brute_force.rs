//! Limits on guessing credentials, where the pacing of [`super::queue`] does not apply.

use std::net::IpAddr;
use std::time::Duration;

use crate::util::rate_limit::{BucketKey, Buckets, Limit};

pub struct BruteForceLimits {
    buckets: Buckets,
    per_address: Limit,
    all_addresses: Limit,
    malformed_tokens: Limit,
}

impl Default for BruteForceLimits {
    fn default() -> Self {
        Self {
            buckets: Buckets::default(),
            per_address: Limit::new("address", 500, Duration::from_millis(10)),
            all_addresses: Limit::new("all", 1000, Duration::from_millis(5)),
            malformed_tokens: Limit::new("malformed", 160, Duration::from_millis(100)),
        }
    }
}

impl BruteForceLimits {
    /// For sign-in codes and sign-outs, which are a call to the operator each.
    pub fn is_blocked(&self, address: IpAddr) -> bool {
        self.limits_for(address).any(|(limit, bucket_key)| self.buckets.is_empty(limit, bucket_key))
    }

    pub fn record_failure(&self, address: IpAddr) {
        // An address that is over its own limit uses up none of everyone's.
        self.limits_for(address).try_for_each(|(limit, bucket_key)| self.buckets.take(limit, bucket_key)).ok();
    }

    /// Whether one more token that Wicket cannot have made may join the queue.
    pub fn admits_malformed_token(&self, address: IpAddr) -> bool {
        self.buckets.take(&self.malformed_tokens, BucketKey::of_address(address)).is_ok()
    }

    fn limits_for(&self, address: IpAddr) -> impl Iterator<Item = (&Limit, BucketKey)> {
        [(&self.per_address, BucketKey::of_address(address)), (&self.all_addresses, BucketKey::of(()))].into_iter()
    }
}
