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
use super::queue::{Job, Queue};
use crate::kinds::KINDS;
use crate::{Event, Fault, Key, Object, Reason};

const CONCURRENCY: usize = 12;
/// Mends what no watch reports, such as a status that somebody overwrote.
const RESYNC: Duration = Duration::from_secs(10 * 60);
/// Gathers a burst of changes into one reconcile.
const SETTLE: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Outcome {
    fault: Option<Fault>,
    again_in: Option<Duration>,
    /// Resources to reconcile at once.
    stale: Vec<Key>,
}

impl Controller {
    /// Every replica applies suspensions and deletions. The rest is done while `leading`.
    pub async fn run(self: Arc<Self>, leading: watch::Receiver<bool>) {
        let mut lead = leading.clone();
        let setup = async {
            if lead.wait_for(|leading| *leading).await.is_ok() {
                self.keep_setup_token().await;
            }
        };
        tokio::join!(self.dispatch(leading), setup);
    }

    async fn dispatch(self: &Arc<Self>, mut leading: watch::Receiver<bool>) {
        let (mut events, mut changes) = (self.backend.events(), self.authority.changes());
        let (mut queue, mut running) = (Queue::new(), FuturesUnordered::new());
        loop {
            let leads = *leading.borrow();
            while running.len() < CONCURRENCY
                && let Some(job) = queue.start_next()
            {
                let task = AbortOnDropHandle::new(tokio::spawn(self.clone().perform(job.clone(), leads)));
                running.push(task.map(|outcome| (job, outcome)));
            }
            self.metrics.leader.set(leads.into());
            self.metrics.failing.set(queue.failing().len() as i64);
            self.metrics.revocations_failing.set(self.failed_revocations.count() as i64);
            if running.is_empty() && !self.settled.is_cancelled() && self.cache.is_complete() {
                self.settled.cancel();
            }
            let due = queue.next_due().filter(|_| running.len() < CONCURRENCY);
            tokio::select! {
                Some(event) = events.next() => self.on_event(&mut queue, event),
                batch = changes.next() => batch.into_iter().for_each(|change| self.on_change(&mut queue, change)),
                Ok(()) = leading.changed() => KINDS.into_iter().for_each(|kind| self.add_kind(&mut queue, kind)),
                Some((job, outcome)) = running.next() => {
                    let crashed = |error| Outcome { fault: Some(Reason::Unavailable.because(error)), ..Outcome::default() };
                    finish(&mut queue, job, outcome.unwrap_or_else(crashed));
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
        }
    }

    fn on_event(&self, queue: &mut Queue, event: Event) {
        match event {
            Event::Listed(kind, objects) => {
                self.cache.replace(kind, objects);
                self.add_kind(queue, kind);
            }
            Event::Applied(object) => {
                let (job, urgent) = (Job::Resource(object.key.clone()), is_urgent(&object));
                match self.cache.put(object) {
                    true if urgent => queue.add_first(job),
                    true => queue.add(job, Duration::ZERO),
                    false => {}
                }
            }
            Event::Deleted(object) => {
                queue.add_first(Job::Resource(object.key.clone()));
                self.cache.remove(object);
            }
            Event::SecretChanged { namespace, name } => {
                for reader in self.cache.take_readers(namespace, name) {
                    queue.add(Job::Resource(reader), SETTLE);
                }
            }
            Event::WorkloadsChanged { namespace } => {
                for gate in self.cache.list(ResourceKind::Gate).unwrap_or_default() {
                    if namespace.as_ref().is_none_or(|namespace| *namespace == gate.key.namespace) {
                        queue.add(Job::Resource(gate.key.clone()), SETTLE);
                    }
                }
                for gate in self.workloads.remains(namespace.as_deref()) {
                    queue.add(Job::Resource(gate), SETTLE);
                }
            }
        }
    }

    fn on_change(&self, queue: &mut Queue, change: Change) {
        let key = match change {
            Change::Enrollment { request } => request
                .split_once('/')
                .map(|(namespace, name)| Key::new(ResourceKind::EnrollmentRequest, namespace, name)),
            Change::Invite { name } => Some(self.own_key(ResourceKind::Invite, &name)),
            Change::Gate { gate, .. } => Some(Key::new(ResourceKind::Gate, &gate.namespace, &gate.name)),
            Change::Revoked { member, .. } => {
                let holders = self.cache.take_token_holders(&member);
                return holders.into_iter().for_each(|key| queue.add(Job::Resource(key), SETTLE));
            }
            Change::Everything => return KINDS.into_iter().for_each(|kind| self.add_kind(queue, kind)),
            Change::Member { .. } => None,
        };
        key.into_iter().for_each(|key| queue.add(Job::Resource(key), Duration::ZERO));
    }

    fn add_kind(&self, queue: &mut Queue, kind: ResourceKind) {
        let Ok(objects) = self.cache.list(kind) else { return };
        queue.add_first(Job::Sweep(kind));
        if kind == ResourceKind::Gate {
            self.workloads.remains(None).into_iter().for_each(|gate| queue.add(Job::Resource(gate), Duration::ZERO));
        }
        for object in objects {
            let job = Job::Resource(object.key.clone());
            match is_urgent(&object) && object.status["observedGeneration"] != object.generation {
                true => queue.add_first(job),
                false => queue.add(job, Duration::ZERO),
            }
        }
    }

    async fn perform(self: Arc<Self>, job: Job, leads: bool) -> Outcome {
        let outcome = match &job {
            Job::Sweep(kind) => {
                let swept = if leads { self.sweep(*kind).await } else { Ok(Vec::new()) };
                match &swept {
                    Ok(_) => self.failed_revocations.clear(&job),
                    Err(fault) => _ = self.failed_revocations.note(&job, fault),
                }
                swept.map(|stale| Outcome { stale, ..Outcome::default() })
            }
            Job::Resource(key) => self.attend_to(key, leads).await,
        };
        outcome.unwrap_or_else(|fault| Outcome { fault: Some(fault), ..Outcome::default() })
    }

    async fn attend_to(&self, key: &Key, leads: bool) -> Result<Outcome, Fault> {
        // Read first: a deletion that comes later queues the job again, so it has the last word.
        let object = self.cache.get(key);
        self.withdraw(key, object.as_deref(), leads).await?;
        let is_current = |object: &Arc<Object>| self.cache.get(key).is_some_and(|now| now.uid == object.uid);
        let Some(object) = object.filter(|object| leads && is_current(object)) else {
            self.failed_revocations.clear(&Job::Resource(key.clone()));
            if leads && key.kind == ResourceKind::Gate && self.cache.lacks(key) {
                self.workloads.protect_remains(key).await?;
            }
            return Ok(Outcome::default());
        };
        let report = self.reconcile(&object).await;
        let until = |due: Timestamp| due.duration_since(self.authority.clock().now()).try_into().unwrap_or_default();
        let again_in = report.again_at.map_or(RESYNC, until).clamp(SETTLE, RESYNC);
        Ok(Outcome { fault: report.fault, again_in: Some(again_in), stale: Vec::new() })
    }
}

/// An edit may take access away, so it goes ahead of a backlog of new Members.
fn is_urgent(object: &Object) -> bool {
    match object.key.kind {
        ResourceKind::Member => object.spec["suspended"] == true || !object.status.is_null(),
        _ => true,
    }
}

fn finish(queue: &mut Queue, job: Job, outcome: Outcome) {
    match outcome.fault.filter(|fault| fault.reason.may_pass()) {
        Some(fault) => {
            tracing::debug!(?job, %fault, "will try again");
            queue.failed(job.clone());
        }
        None => {
            queue.succeeded(&job);
            // It may be what another was waiting for.
            for waiting in queue.failing().cloned().collect::<Vec<_>>() {
                queue.add(waiting, SETTLE);
            }
        }
    }
    if let Some(delay) = outcome.again_in {
        queue.add(job, delay);
    }
    outcome.stale.into_iter().for_each(|key| queue.add_first(Job::Resource(key)));
}
