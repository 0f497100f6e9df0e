//! Limits on the guesses that do not wait in the [`super::queue`].

use std::net::IpAddr;
use std::time::Duration;

use crate::rate_limit::{Buckets, Limit, Subject};

pub struct Guesses {
    buckets: Buckets,
    each_address: Limit,
    all_addresses: Limit,
    misshapen: Limit,
}

impl Default for Guesses {
    fn default() -> Self {
        Self {
            buckets: Buckets::default(),
            each_address: Limit::new("address", 500, Duration::from_millis(10)),
            all_addresses: Limit::new("all", 1000, Duration::from_millis(5)),
            misshapen: Limit::new("misshapen", 160, Duration::from_millis(100)),
        }
    }
}

impl Guesses {
    /// For sign-in codes and sign-outs, which are a call to the operator each.
    pub fn is_blocked(&self, address: IpAddr) -> bool {
        self.counted(address).any(|(limit, subject)| self.buckets.is_empty(limit, subject))
    }

    pub fn missed(&self, address: IpAddr) {
        // An address that is over its own limit uses up none of everyone's.
        self.counted(address).try_for_each(|(limit, subject)| self.buckets.take(limit, subject)).ok();
    }

    /// Whether one more token that Wicket cannot have made may join the queue.
    pub fn admits_misshapen(&self, address: IpAddr) -> bool {
        self.buckets.take(&self.misshapen, Subject::of_address(address)).is_ok()
    }

    fn counted(&self, address: IpAddr) -> impl Iterator<Item = (&Limit, Subject)> {
        [(&self.each_address, Subject::of_address(address)), (&self.all_addresses, Subject::of(()))].into_iter()
    }
}
