//! The order and pace in which lookups go to the operator. No I/O: times are [`crate::util::clock::millis`].
//!
//! An invalid credential cannot be told from a valid one without a lookup, and behind an ingress both come from one
//! address. So lookups that find nothing delay later ones rather than fail them, and addresses are served round-robin.

use std::collections::VecDeque;
use std::net::IpAddr;

use wicket_link::Digest;
use wicket_link::protocol::Lookups;

use crate::util::rate_limit::BucketKey;

/// How far a queue may run ahead of its pace.
const BURST_MILLIS: u64 = 1000;
const MILLIS_PER_MISS: u64 = 1;
/// So that a steady flow of invalid credentials is sent in batches.
const MIN_MILLIS_PER_BATCH: u64 = 20;
/// For a workload's token, and at an operator that takes no batches.
const MILLIS_PER_SINGLE_MISS: u64 = 5;
const MAX_REQUIRED: usize = 2048;
/// Fewer, since these requests would rather go on than wait.
const MAX_OPTIONAL: usize = 512;
/// Of each kind. Fewer still, since each holds a whole token.
const MAX_WORKLOAD_TOKENS: usize = 256;

/// Workloads' tokens wait apart, and go one in a call, so that a slow issuer holds up no other credential.
#[derive(Clone, Copy, PartialEq)]
pub enum Call {
    Digests,
    /// For grants that are out of date. Open streams wait for these, so first uses must not keep its workers busy.
    DigestsAgain,
    Workload,
    /// The same, for a workload's token.
    WorkloadAgain,
}

impl Call {
    pub const ALL: [Self; 4] = [Self::Digests, Self::DigestsAgain, Self::Workload, Self::WorkloadAgain];

    pub fn takes_batches(self) -> bool {
        matches!(self, Self::Digests | Self::DigestsAgain)
    }
}

/// Why a credential is being looked up.
#[derive(Clone, Copy, PartialEq)]
pub enum LookupKind {
    /// A request that is refused without it.
    Required(IpAddr),
    /// The same, for a token with Wicket's prefix and another length. Only an odd import could be good, so few are tried.
    Malformed(IpAddr),
    /// A request that can go on without it: it may be the application's own bearer token. These wait apart, so that
    /// they never hold up the first kind.
    Optional(IpAddr),
    /// The sidecar itself, about a credential that was valid before or has just been issued.
    Internal,
}

#[derive(Clone, Copy, PartialEq)]
pub struct QueuedLookup {
    pub digest: Digest,
    pub lookup_kind: LookupKind,
}

pub struct Queue {
    call: Call,
    /// The tasks that are taking from it.
    pub workers: usize,
    required: FairQueue,
    optional: FairQueue,
    /// Neither paced nor bounded: each is about a grant that the sidecar holds.
    internal: VecDeque<QueuedLookup>,
}

#[derive(Default)]
struct FairQueue {
    /// One for each address that is waiting, the next to be served first. None is empty.
    by_address: VecDeque<(BucketKey, VecDeque<QueuedLookup>)>,
    waiting: usize,
    ready_at: u64,
}

impl Queue {
    pub fn new(call: Call) -> Self {
        let (required, optional, internal) = Default::default();
        Self { call, workers: 0, required, optional, internal }
    }

    /// Returns the lookup that was evicted, if the queue was full.
    pub fn push(&mut self, queued: QueuedLookup) -> Option<QueuedLookup> {
        let (max_required, max_optional) = match self.call {
            Call::Digests | Call::DigestsAgain => (MAX_REQUIRED, MAX_OPTIONAL),
            Call::Workload | Call::WorkloadAgain => (MAX_WORKLOAD_TOKENS, MAX_WORKLOAD_TOKENS),
        };
        match queued.lookup_kind {
            LookupKind::Required(address) | LookupKind::Malformed(address) => {
                self.required.push(address, queued, max_required)
            }
            LookupKind::Optional(address) => self.optional.push(address, queued, max_optional),
            LookupKind::Internal => {
                self.internal.push_back(queued);
                None
            }
        }
    }

    /// The next call's lookups. Empty if none may be sent yet.
    pub fn take(&mut self, now: u64) -> Vec<QueuedLookup> {
        if !self.call.takes_batches() {
            let next = self.internal.pop_front().or_else(|| self.required.pop(now)).or_else(|| self.optional.pop(now));
            return Vec::from_iter(next);
        }
        let mut batch = Vec::new();
        loop {
            let before = batch.len();
            if before + 3 > Lookups::MAX_DIGESTS {
                return batch;
            }
            batch.extend(
                [self.required.pop(now), self.internal.pop_front(), self.optional.pop(now)].into_iter().flatten(),
            );
            if batch.len() == before {
                return batch;
            }
        }
    }

    /// When the first of the delayed queues may go on.
    pub fn ready_at(&self) -> Option<u64> {
        [&self.required, &self.optional].into_iter().filter(|queue| queue.waiting > 0).map(|queue| queue.ready_at).min()
    }

    /// Delays the queues for the lookups of one call that found no grant.
    pub fn charge(&mut self, missed: &[LookupKind], in_a_batch: bool, now: u64) {
        let optional = missed.iter().filter(|lookup_kind| matches!(lookup_kind, LookupKind::Optional(_))).count();
        let required = missed
            .iter()
            .filter(|lookup_kind| matches!(lookup_kind, LookupKind::Required(_) | LookupKind::Malformed(_)))
            .count();
        for (queue, misses) in [(&mut self.required, required as u64), (&mut self.optional, optional as u64)] {
            let cost = match misses {
                0 => continue,
                _ if in_a_batch => (misses * MILLIS_PER_MISS).max(MIN_MILLIS_PER_BATCH),
                _ => misses * MILLIS_PER_SINGLE_MISS,
            };
            queue.ready_at = queue.ready_at.max(now.saturating_sub(BURST_MILLIS)) + cost;
        }
    }
}

impl FairQueue {
    fn push(&mut self, address: IpAddr, queued: QueuedLookup, capacity: usize) -> Option<QueuedLookup> {
        let bucket_key = BucketKey::of_address(address);
        match self.by_address.iter_mut().find(|(owner, _)| *owner == bucket_key) {
            Some((_, lookups)) => lookups.push_back(queued),
            None => self.by_address.push_back((bucket_key, [queued].into())),
        }
        if self.waiting < capacity {
            self.waiting += 1;
            return None;
        }
        // Evict from the address with the most lookups waiting.
        let (longest, (_, lookups)) =
            self.by_address.iter_mut().enumerate().max_by_key(|(_, (_, lookups))| lookups.len())?;
        let refused = lookups.pop_back();
        if lookups.is_empty() {
            self.by_address.remove(longest);
        } else {
            lookups.shrink_to(2 * lookups.len() + 8);
        }
        refused
    }

    fn pop(&mut self, now: u64) -> Option<QueuedLookup> {
        if now < self.ready_at {
            return None;
        }
        let (bucket_key, mut lookups) = self.by_address.pop_front()?;
        let queued = lookups.pop_front();
        self.waiting -= 1;
        if !lookups.is_empty() {
            self.by_address.push_back((bucket_key, lookups));
        }
        queued
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::operator::digest;

    fn required(number: usize, host: u16) -> QueuedLookup {
        let [high, low] = host.to_be_bytes();
        QueuedLookup { digest: digest(number), lookup_kind: LookupKind::Required([10, 0, high, low].into()) }
    }

    #[test]
    fn a_full_queue_makes_room_for_another_address_and_serves_it_in_the_next_call() {
        let mut queue = Queue::new(Call::Digests);
        assert!((0..MAX_REQUIRED).all(|number| queue.push(required(number, 1)).is_none()));
        assert!(queue.push(required(9000, 1)) == Some(required(9000, 1)));
        assert!(queue.push(required(9001, 2)) == Some(required(MAX_REQUIRED - 1, 1)));
        let batch = queue.take(0);
        assert!(
            batch[..3] == [required(0, 1), required(9001, 2), required(1, 1)] && batch.len() <= Lookups::MAX_DIGESTS
        );
    }

    #[test]
    fn memory_is_bounded_however_many_addresses_ask() {
        let mut queue = Queue::new(Call::Digests);
        let refused = (0..3000).filter_map(|host| queue.push(required(host.into(), host))).count();
        assert_eq!((refused, queue.required.by_address.len()), (3000 - MAX_REQUIRED, MAX_REQUIRED));
    }

    #[test]
    fn misses_hold_back_their_own_queue_alone() {
        let (mut queue, now) = (Queue::new(Call::Digests), 10_000);
        let optional = QueuedLookup { digest: digest(1), lookup_kind: LookupKind::Optional([10, 0, 0, 1].into()) };
        let internal = QueuedLookup { digest: digest(2), lookup_kind: LookupKind::Internal };
        queue.charge(&[optional.lookup_kind; 1100], true, now);
        assert!([optional, internal, required(3, 1)].into_iter().all(|queued| queue.push(queued).is_none()));
        assert!(queue.take(now) == [required(3, 1), internal]);
        assert_eq!(queue.ready_at(), Some(now + 100));
        assert!(queue.take(now + 99).is_empty() && queue.take(now + 100) == [optional]);
    }
}
