//! Everything that an invalidation must reach: grants in use, and lookups under way.
//!
//! One lock covers both, so an invalidation that races a lookup meets either the lookup or the entry it made.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};

use futures_util::future::Shared;
use tokio::sync::oneshot;
use wicket_link::Digest;

use super::queue::Queue;
use super::{Entry, Holders, Verdict};

#[derive(Default)]
pub struct Invalidation {
    pub credentials: HashSet<String>,
    pub members: HashSet<String>,
    pub everything: bool,
}

impl Invalidation {
    pub fn is_empty(&self) -> bool {
        self.credentials.is_empty() && !self.may_revive()
    }

    /// Whether a credential that was refused might be good now.
    pub fn may_revive(&self) -> bool {
        self.everything || !self.members.is_empty()
    }

    pub fn touches(&self, credential: &str, member_id: &str) -> bool {
        self.everything || self.credentials.contains(credential) || self.members.contains(member_id)
    }
}

#[derive(Default)]
pub struct Ledger {
    /// Not the cache: an open stream keeps its entry after the cache has let it go.
    entries: Vec<Weak<Entry>>,
    pub holders: Holders,
    /// Those in the queue, and those that the operator is answering.
    pub lookups: HashMap<Digest, Lookup>,
    pub queue: Queue,
    /// The tasks that are taking from the queue.
    pub workers: usize,
}

/// A verdict that any number of requests can wait for.
pub type Awaited = Shared<oneshot::Receiver<Verdict>>;

pub struct Lookup {
    pub sender: oneshot::Sender<Verdict>,
    pub verdict: Awaited,
    /// What has arrived since the question was sent. Absent while it is in the queue.
    pub overtaken_by: Option<Vec<Arc<Invalidation>>>,
}

impl Ledger {
    pub fn track(&mut self, entry: &Arc<Entry>) {
        if self.entries.len() == self.entries.capacity() {
            self.sweep();
            self.entries.reserve_exact(self.entries.len() / 4 + 16);
        }
        self.entries.push(Arc::downgrade(entry));
    }

    pub fn note_sent(&mut self, digests: &[Digest]) {
        for digest in digests {
            self.lookups.entry(*digest).and_modify(|lookup| lookup.overtaken_by = Some(Vec::new()));
        }
    }

    pub fn end_lookup(&mut self, digest: &Digest, verdict: Verdict) {
        if let Some(lookup) = self.lookups.remove(digest) {
            lookup.sender.send(verdict).ok();
        }
    }

    pub fn sweep(&mut self) {
        self.entries.retain(|entry| entry.strong_count() > 0);
        self.holders.sweep();
    }

    pub fn invalidate(&mut self, invalidation: Invalidation) {
        self.entries.retain(|entry| match entry.upgrade() {
            Some(entry) if invalidation.credentials.contains(&*entry.credential) => {
                entry.revoke();
                false
            }
            Some(entry) if invalidation.touches(&entry.credential, &entry.holder.member.id) => {
                entry.outdate();
                false
            }
            entry => entry.is_some(),
        });
        let invalidation = Arc::new(invalidation);
        for overtaken_by in self.lookups.values_mut().filter_map(|lookup| lookup.overtaken_by.as_mut()) {
            overtaken_by.push(invalidation.clone());
        }
    }
}
