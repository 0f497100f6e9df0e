//! Turns events into jobs, and runs them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tokio_util::task::AbortOnDropHandle;
use wicket_authority::{Change, ResourceKind};

use super::Controller;
use super::leadership::{whenever_leading, while_leading};
use super::queue::{Job, Queue};
use crate::kinds::KINDS;
use crate::{Error, Event, Key, Object, Reason};

const CONCURRENCY: usize = 12;
/// For urgent jobs alone, since the backlog's may all be waiting for the database or the API server.
const RESERVED: usize = 4;
/// How often every resource is reconciled anyway. This repairs what triggers no job, such as a status that somebody
/// overwrote.
const RESYNC: Duration = Duration::from_secs(10 * 60);
/// Gathers a burst of changes into one reconcile.
const DEBOUNCE: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Outcome {
    error: Option<Error>,
    requeue_after: Option<Duration>,
    /// Resources to reconcile at once.
    stale: Vec<Key>,
}

impl Controller {
    /// Runs the controller. Every replica applies suspensions and deletions; all other work is done only while
    /// `leading` is true.
    pub async fn run(self: Arc<Self>, leading: watch::Receiver<bool>) {
        tokio::join!(
            whenever_leading(leading.clone(), || self.authority.follow_profiles(self.as_ref())),
            whenever_leading(leading.clone(), || self.maintain_setup_token()),
            self.revoke_during_list(),
            self.dispatch(leading),
        );
    }

    async fn dispatch(self: &Arc<Self>, mut leading: watch::Receiver<bool>) {
        let mut events = self.backend.events();
        let mut changes = self.authority.changes();
        let mut rechecks = self.authority.watch_failing_rechecks();
        let mut queue = Queue::new();
        let mut running = FuturesUnordered::new();
        loop {
            let is_leader = *leading.borrow();
            while (running.len() < CONCURRENCY || (running.len() < CONCURRENCY + RESERVED && queue.is_next_urgent()))
                && let Some(job) = queue.start_next()
            {
                let work = self.clone().run_job(job.clone(), is_leader);
                let task = AbortOnDropHandle::new(match is_leader {
                    true => tokio::spawn(
                        while_leading(leading.clone(), work).map(|outcome| outcome.unwrap_or_else(deposed)),
                    ),
                    false => tokio::spawn(work),
                });
                running.push(task.map(|outcome| (job, outcome)));
            }
            self.metrics.leader.set(is_leader.into());
            self.metrics.failing.set(queue.failing().len() as i64);
            self.metrics.revocations_failing.set(self.failed_revocations.count() as i64);
            if running.is_empty() && !self.synced.is_cancelled() && self.cache.is_complete() {
                self.synced.cancel();
            }
            let due = queue.next_due().filter(|_| running.len() < CONCURRENCY);
            tokio::select! {
                Some(event) = events.next() => self.on_event(&mut queue, event),
                batch = changes.next() => batch.into_iter().for_each(|change| self.on_change(&mut queue, change)),
                Ok(()) = leading.changed() => KINDS.into_iter().for_each(|kind| self.enqueue_kind(&mut queue, kind)),
                Ok(()) = rechecks.changed() => {
                    self.metrics.rechecks_failing.set(rechecks.borrow().iter().map(|failing| failing.people).sum());
                    self.enqueue_kind(&mut queue, ResourceKind::OAuthProvider);
                }
                Some((job, outcome)) = running.next() => {
                    let panicked = |error| Outcome { error: Some(Reason::Unavailable.because(error)), ..Outcome::default() };
                    finish(&mut queue, job, outcome.unwrap_or_else(panicked));
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
        }
    }

    fn on_event(&self, queue: &mut Queue, event: Event) {
        match event {
            Event::Listed(kind, objects) => {
                self.cache.replace(kind, objects);
                self.enqueue_kind(queue, kind);
            }
            Event::Applied(object) => {
                let job = Job::Resource(object.key.clone());
                let urgent = is_urgent(&object);
                let has_changed = self.cache.put(object);
                if has_changed && urgent {
                    queue.add_first(job);
                } else if has_changed {
                    queue.add(job, Duration::ZERO);
                }
            }
            Event::Deleted(object) => {
                queue.add_first(Job::Resource(object.key.clone()));
                self.cache.remove(object);
            }
            Event::SecretChanged { namespace, name } => {
                for reader in self.cache.take_secret_readers(namespace, name) {
                    queue.add(Job::Resource(reader), DEBOUNCE);
                }
            }
            Event::WorkloadsChanged { namespace } => {
                for gate in self.cache.list(ResourceKind::Gate).unwrap_or_default() {
                    if namespace.as_ref().is_none_or(|namespace| *namespace == gate.key.namespace) {
                        queue.add(Job::Resource(gate.key.clone()), DEBOUNCE);
                    }
                }
                for gate in self.workloads.orphan_candidates(namespace.as_deref()) {
                    queue.add(Job::Resource(gate), DEBOUNCE);
                }
            }
        }
    }

    fn on_change(&self, queue: &mut Queue, change: Change) {
        let key = match change {
            Change::Enrollment { request } => request
                .split_once('/')
                .map(|(namespace, name)| Key::new(ResourceKind::EnrollmentRequest, namespace, name)),
            Change::Invite { name } => Some(self.operator_key(ResourceKind::Invite, &name)),
            Change::AccessRequest { name } => Some(self.operator_key(ResourceKind::AccessRequest, &name)),
            Change::Gate { gate, .. } => Some(Key::new(ResourceKind::Gate, &gate.namespace, &gate.name)),
            Change::Revoked { member, .. } => {
                for holder in self.cache.take_token_holders(&member) {
                    queue.add(Job::Resource(holder), DEBOUNCE);
                }
                None
            }
            Change::Everything => {
                KINDS.into_iter().for_each(|kind| self.enqueue_kind(queue, kind));
                None
            }
            Change::Member { id } => self.cache.take_workload_holder(&id),
        };
        if let Some(key) = key {
            queue.add(Job::Resource(key), Duration::ZERO);
        }
    }

    fn enqueue_kind(&self, queue: &mut Queue, kind: ResourceKind) {
        let Ok(objects) = self.cache.list(kind) else { return };
        queue.add_first(Job::Sweep(kind));
        if kind == ResourceKind::Gate {
            for gate in self.workloads.orphan_candidates(None) {
                queue.add(Job::Resource(gate), Duration::ZERO);
            }
        }
        for object in objects {
            let job = Job::Resource(object.key.clone());
            let has_pending_edit = object.status["observedGeneration"] != object.generation;
            if has_pending_edit && is_urgent(&object) {
                queue.add_first(job);
            } else {
                queue.add(job, Duration::ZERO);
            }
        }
    }

    async fn run_job(self: Arc<Self>, job: Job, is_leader: bool) -> Outcome {
        let outcome = match &job {
            Job::Sweep(kind) => {
                let swept = if is_leader { self.sweep(*kind).await } else { Ok(Vec::new()) };
                match &swept {
                    Ok(_) => self.failed_revocations.clear(&job),
                    Err(error) => _ = self.failed_revocations.record(&job, error),
                }
                swept.map(|stale| Outcome { stale, ..Outcome::default() })
            }
            Job::Resource(key) => self.run_resource_job(key, is_leader).await,
        };
        outcome.unwrap_or_else(|error| Outcome { error: Some(error), ..Outcome::default() })
    }

    async fn run_resource_job(&self, key: &Key, is_leader: bool) -> Result<Outcome, Error> {
        // The object is read before deletions are applied. A deletion that arrives later queues this job again, so a
        // deleted object cannot stay in the database.
        let object = self.cache.get(key);
        self.apply_revocations(key, object.as_deref(), is_leader).await?;
        let is_current = |object: &Arc<Object>| self.cache.get(key).is_some_and(|now| now.uid == object.uid);
        let Some(object) = object.filter(|object| is_leader && is_current(object)) else {
            self.failed_revocations.clear(&Job::Resource(key.clone()));
            if is_leader && key.kind == ResourceKind::Gate && self.cache.is_absent(key) {
                self.workloads.protect_orphans(key).await?;
            }
            return Ok(Outcome::default());
        };
        let report = self.reconcile(&object).await;
        let until = |due: Timestamp| due.duration_since(self.authority.clock().now()).try_into().unwrap_or_default();
        let requeue_after = report.requeue_at.map_or(RESYNC, until).clamp(DEBOUNCE, RESYNC);
        Ok(Outcome { error: report.error, requeue_after: Some(requeue_after), stale: Vec::new() })
    }
}

/// Whether the job goes ahead of the backlog. Any edit may take access away, so everything is urgent except a new
/// Member that is not suspended.
fn is_urgent(object: &Object) -> bool {
    match object.key.kind {
        ResourceKind::Member => object.is_suspended_member() || !object.status.is_null(),
        _ => true,
    }
}

/// The outcome of a job that was stopped. It is tried again, for the part that every replica does.
fn deposed() -> Outcome {
    Outcome { error: Some(Reason::Unavailable.because("this replica no longer leads")), ..Outcome::default() }
}

fn finish(queue: &mut Queue, job: Job, outcome: Outcome) {
    match outcome.error.filter(|error| error.reason.is_retryable()) {
        Some(error) => {
            tracing::debug!(?job, fault = %error, "will try again");
            queue.failed(job.clone());
        }
        None => {
            queue.succeeded(&job);
            // A job that failed may have been waiting for this one, so each is retried soon.
            for failed in queue.failing().cloned().collect::<Vec<_>>() {
                queue.add(failed, DEBOUNCE);
            }
        }
    }
    if let Some(delay) = outcome.requeue_after {
        queue.add(job, delay);
    }
    outcome.stale.into_iter().for_each(|key| queue.add_first(Job::Resource(key)));
}
