//! Reports revocations that could not be written to the database, since the access that they take away still works.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;
use wicket_authority::{Error as AuthorityError, ResourceKind};

use super::queue::Job;
use super::status::REVOCATION_FAILING;
use super::{Controller, Report};
use crate::object::condition_of;
use crate::{Error, Object, Reason};

/// Logging is throttled, since a failed job can be retried several times a second.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// The jobs whose revocation is failing, each with the time when that was last logged.
#[derive(Default)]
pub struct FailedRevocations(Mutex<HashMap<Job, Instant>>);

impl FailedRevocations {
    fn lock(&self) -> MutexGuard<'_, HashMap<Job, Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count(&self) -> usize {
        self.lock().len()
    }

    /// Records a failure, and returns whether it is the first since the job last succeeded.
    pub fn record(&self, job: &Job, error: &Error) -> bool {
        let mut failing = self.lock();
        let logged = failing.get(job).copied();
        if logged.is_none_or(|logged| logged.elapsed() >= LOG_EVERY) {
            tracing::error!(resource = %job, "{}", describe(error));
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

fn describe(error: &Error) -> String {
    format!("a revocation failed, so any access that it takes away still works. It is being retried: {error}")
}

/// Whether the resource has an edit that the database lacks. In an outage every reconcile fails, but most have nothing
/// to write.
fn has_pending_edit(object: &Object) -> bool {
    let is_edited = !object.status.is_null() && object.status["observedGeneration"] != object.generation;
    is_edited || condition_of(object, REVOCATION_FAILING).is_object()
}

impl Report {
    /// Passes on the result of a database write that can take access away, and records its error as a possibly failed
    /// revocation.
    pub fn track_write<T>(&mut self, written: Result<T, impl Into<Error>>) -> Result<T, Error> {
        let written: Result<T, Error> = written.map_err(Into::into);
        if let Err(error) = &written {
            self.write_error = Some(error.clone());
        }
        written
    }

    /// Passes on the result of reading a Secret that such a write needs. If an outage of that read holds up an edit, it
    /// is recorded in the same way.
    pub fn track_read<T>(&mut self, object: &Object, read: Result<T, Error>) -> Result<T, Error> {
        match &read {
            Err(error) if error.reason == Reason::Unavailable && has_pending_edit(object) => self.track_write(read),
            _ => read,
        }
    }
}

impl Controller {
    /// Reports the failure in the status, the log and an Event. `object` may have been deleted, since an Event can
    /// still refer to it.
    pub(super) async fn report_failed_revocation(
        &self,
        object: &Object,
        error: &Error,
        report: &mut Report,
        is_leader: bool,
    ) {
        report.report_failed_revocation(object, describe(error));
        if self.failed_revocations.record(&Job::Resource(object.key.clone()), error) && is_leader {
            self.backend.announce(object, false, REVOCATION_FAILING, &describe(error)).await;
        }
    }

    /// Whether the database holds an earlier state of the resource, which a failed write leaves in effect. Any edit may
    /// be one that takes access away.
    pub(super) async fn has_earlier_state(&self, object: &Object) -> bool {
        let (key, was_reconciled) = (&object.key, !object.status.is_null());
        let stored = match key.kind {
            ResourceKind::Member => self.authority.member(&key.name).await.map(|member| member.is_some()),
            ResourceKind::Gate => self.authority.gate_rules(&key.gate()).await.map(|_| true),
            _ => self.authority.check_health().await.map(|()| was_reconciled),
        };
        match stored {
            Ok(is_stored) => is_stored,
            Err(AuthorityError::NotFound(_)) => false,
            Err(AuthorityError::Unavailable(_)) => has_pending_edit(object),
            Err(_) => true,
        }
    }
}
