//! Makes it known when access that was taken away still works, since the database did not take the change.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use wicket_authority::{Error, ResourceKind};

use super::queue::Job;
use super::status::{REVOCATION_FAILING, condition_of};
use super::{Controller, Report};
use crate::{Fault, Object, Reason};

/// Tries come several times a second while other work goes on.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// When each was last logged.
#[derive(Default)]
pub struct FailedRevocations(Mutex<HashMap<Job, Instant>>);

impl FailedRevocations {
    fn lock(&self) -> MutexGuard<'_, HashMap<Job, Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count(&self) -> usize {
        self.lock().len()
    }

    /// Gives whether this is the first of a run of failures.
    pub fn note(&self, job: &Job, fault: &Fault) -> bool {
        let mut failing = self.lock();
        let logged = failing.get(job).copied();
        if logged.is_none_or(|logged| logged.elapsed() >= LOG_EVERY) {
            tracing::error!(resource = %job, "{}", describe(fault));
            failing.insert(job.clone(), Instant::now());
        }
        logged.is_none()
    }

    pub fn clear(&self, job: &Job) {
        if self.lock().remove(job).is_some() {
            tracing::info!(resource = %job, "the revocation no longer fails");
        }
    }
}

fn describe(fault: &Fault) -> String {
    format!("a revocation failed, so any access that it takes away still works. It is being retried: {fault}")
}

/// In an outage every reconcile fails, and most have nothing to change.
fn has_pending_edit(object: &Object) -> bool {
    let is_edited = !object.status.is_null() && object.status["observedGeneration"] != object.generation;
    is_edited || condition_of(object, REVOCATION_FAILING).is_object()
}

impl Report {
    /// Wraps a write to the database that can take access away.
    pub fn storing<T>(&mut self, written: Result<T, impl Into<Fault>>) -> Result<T, Fault> {
        written.map_err(|error| self.unstored.insert(error.into()).clone())
    }

    /// Wraps the reading of a Secret that such a write waits for.
    pub fn preparing<T>(&mut self, object: &Object, read: Result<T, Fault>) -> Result<T, Fault> {
        match &read {
            Err(fault) if fault.reason == Reason::Unavailable && has_pending_edit(object) => self.storing(read),
            _ => read,
        }
    }
}

impl Controller {
    /// `object` may have been deleted: an Event can still name it.
    pub(super) async fn fail_revocation(&self, object: &Object, fault: &Fault, report: &mut Report, leads: bool) {
        report.fail_revocation(object, describe(fault));
        if self.failed_revocations.note(&Job::Resource(object.key.clone()), fault) && leads {
            self.backend.announce(object, false, REVOCATION_FAILING, &describe(fault)).await;
        }
    }

    /// Whether a write that failed leaves an earlier state in effect. Any edit may be one that takes access away.
    pub(super) async fn has_earlier_state(&self, object: &Object) -> bool {
        let (key, was_reconciled) = (&object.key, !object.status.is_null());
        let stored = match key.kind {
            ResourceKind::Member => self.authority.member(&key.name).await.map(|member| member.is_some()),
            ResourceKind::Gate => self.authority.gate_rules(&key.gate()).await.map(|_| true),
            _ => self.authority.check_health().await.map(|()| was_reconciled),
        };
        match stored {
            Ok(is_stored) => is_stored,
            Err(Error::NotFound(_)) => false,
            Err(Error::Unavailable(_)) => has_pending_edit(object),
            Err(_) => true,
        }
    }
}
