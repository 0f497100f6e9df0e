//! Everything that an invalidation must reach: grants in use, and lookups under way.
//!
//! One lock covers both, so an invalidation that races a lookup meets either the lookup or the entry it made.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use futures_util::future::Shared;
use tokio::sync::oneshot;
use wicket_link::Digest;

use super::Verdict;
use super::queue::{Call, Queue};
use crate::gate::{GrantEntry, PrincipalInterner, WorkloadToken};
use crate::link::Invalidation;

pub struct Ledger {
    /// Not the cache: an open stream keeps its entry after the cache has evicted it.
    entries: Vec<Weak<GrantEntry>>,
    pub principals: PrincipalInterner,
    /// Those in a queue, and those that the operator is answering.
    pub lookups: HashMap<Digest, Lookup>,
    queues: [Queue; Call::ALL.len()],
}

impl Default for Ledger {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            principals: PrincipalInterner::default(),
            lookups: HashMap::new(),
            queues: Call::ALL.map(Queue::new),
        }
    }
}

/// A verdict that any number of requests can wait for.
pub type SharedVerdict = Shared<oneshot::Receiver<Verdict>>;

pub struct Lookup {
    pub sender: oneshot::Sender<Verdict>,
    pub verdict: SharedVerdict,
    pub workload_token: Option<WorkloadToken>,
    /// Absent while the lookup is in the queue.
    pub invalidations_since_sent: Option<Vec<Arc<Invalidation>>>,
}

impl Ledger {
    pub fn queue(&mut self, call: Call) -> &mut Queue {
        &mut self.queues[call as usize]
    }

    pub fn track(&mut self, entry: &Arc<GrantEntry>) {
        if self.entries.len() == self.entries.capacity() {
            self.sweep();
            self.entries.reserve_exact(self.entries.len() / 4 + 16);
        }
        self.entries.push(Arc::downgrade(entry));
    }

    pub fn mark_sent(&mut self, digests: &[Digest]) {
        for digest in digests {
            self.lookups.entry(*digest).and_modify(|lookup| lookup.invalidations_since_sent = Some(Vec::new()));
        }
    }

    pub fn end_lookup(&mut self, digest: &Digest, verdict: Verdict) {
        if let Some(lookup) = self.lookups.remove(digest) {
            lookup.sender.send(verdict).ok();
        }
    }

    pub fn sweep(&mut self) {
        self.entries.retain(|entry| entry.strong_count() > 0);
        self.principals.sweep();
    }

    pub fn invalidate(&mut self, invalidation: Invalidation) {
        self.entries.retain(|entry| match entry.upgrade() {
            Some(entry) if invalidation.revokes(&entry.credential) => {
                entry.revoke();
                false
            }
            Some(entry) if invalidation.applies_to(&entry.credential, &entry.principal.member.id) => {
                entry.mark_stale();
                false
            }
            entry => entry.is_some(),
        });
        let invalidation = Arc::new(invalidation);
        for lookup in self.lookups.values_mut() {
            if let Some(invalidations) = &mut lookup.invalidations_since_sent {
                invalidations.push(invalidation.clone());
            }
        }
    }
}
