//! The credentials that have been used since last-used times were last written.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Bounds memory in an outage. A use that is dropped is noted again at the next one.
const MAX_PENDING: usize = 100_000;
const MAX_ID_LENGTH: usize = 64;

#[derive(Default)]
pub(crate) struct Usage(Mutex<HashSet<String>>);

impl Usage {
    pub fn record(&self, credential: &str) {
        let mut pending = self.pending();
        if pending.len() < MAX_PENDING && credential.len() <= MAX_ID_LENGTH {
            pending.insert(credential.to_owned());
        }
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut *self.pending()).into_iter().collect()
    }

    fn pending(&self) -> MutexGuard<'_, HashSet<String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
