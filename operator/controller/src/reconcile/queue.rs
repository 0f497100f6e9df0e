//! The work queue. A job is queued at most once, and two runs of the same job never overlap.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::time::Duration;

use tokio::time::Instant;
use wicket_authority::ResourceKind;

use crate::{Key, kinds};

const MIN_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Job {
    Resource(Key),
    /// Disables what the database holds and the kind's list lacks.
    Sweep(ResourceKind),
}

impl fmt::Display for Job {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Resource(key) => key.fmt(formatter),
            Self::Sweep(kind) => write!(formatter, "any {} that no longer exists", kinds::name(*kind)),
        }
    }
}

/// When a job is due, and a sequence number that keeps jobs with the same time in the order in which they were added.
type Position = (Instant, u64);

pub struct Queue {
    by_time: BTreeMap<Position, Job>,
    positions: HashMap<Job, Position>,
    running: HashSet<Job>,
    failures: HashMap<Job, u32>,
    sequence: u64,
    created: Instant,
}

impl Queue {
    pub fn new() -> Self {
        Self {
            by_time: BTreeMap::new(),
            positions: HashMap::new(),
            running: HashSet::new(),
            failures: HashMap::new(),
            sequence: 0,
            created: Instant::now(),
        }
    }

    pub fn add(&mut self, job: Job, delay: Duration) {
        self.add_at(job, Instant::now() + delay);
    }

    /// Queues the job ahead of the backlog, by making it due at the time when the queue was created.
    pub fn add_first(&mut self, job: Job) {
        self.add_at(job, self.created);
    }

    fn add_at(&mut self, job: Job, due: Instant) {
        match self.positions.get(&job) {
            Some(position) if position.0 <= due => return,
            Some(position) => drop(self.by_time.remove(position)),
            None => {}
        }
        self.sequence += 1;
        self.positions.insert(job.clone(), (due, self.sequence));
        self.by_time.insert((due, self.sequence), job);
    }

    fn first_not_running(&self) -> Option<Position> {
        self.by_time.iter().find(|(_, job)| !self.running.contains(job)).map(|(position, _)| *position)
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.first_not_running().map(|position| position.0)
    }

    pub fn is_next_urgent(&self) -> bool {
        self.next_due() == Some(self.created)
    }

    pub fn start_next(&mut self) -> Option<Job> {
        let position = self.first_not_running().filter(|(due, _)| *due <= Instant::now())?;
        let job = self.by_time.remove(&position)?;
        self.positions.remove(&job);
        self.running.insert(job.clone());
        Some(job)
    }

    pub fn succeeded(&mut self, job: &Job) {
        self.running.remove(job);
        self.failures.remove(job);
    }

    pub fn failed(&mut self, job: Job) {
        self.running.remove(&job);
        let failures = self.failures.entry(job.clone()).or_default();
        let delay = MIN_BACKOFF.saturating_mul(2u32.saturating_pow(*failures)).min(MAX_BACKOFF);
        *failures = failures.saturating_add(1);
        self.add(job, delay);
    }

    pub fn failing(&self) -> impl ExactSizeIterator<Item = &Job> {
        self.failures.keys()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(name: &str) -> Job {
        Job::Resource(Key::new(ResourceKind::Member, "wicket", name))
    }

    #[test]
    fn an_urgent_job_passes_the_backlog_but_waits_for_its_own_run() {
        let mut queue = Queue::new();
        for name in ["a", "b", "c", "b"] {
            queue.add(job(name), Duration::ZERO);
        }
        assert_eq!(queue.start_next(), Some(job("a")));
        queue.add_first(job("a"));
        assert!(!queue.is_next_urgent());
        queue.add_first(job("c"));
        assert!(queue.is_next_urgent());
        assert_eq!(
            [queue.start_next(), queue.start_next(), queue.start_next()],
            [Some(job("c")), Some(job("b")), None]
        );
        queue.succeeded(&job("a"));
        assert_eq!(queue.start_next(), Some(job("a")));
    }

    #[test]
    fn a_failed_job_waits() {
        let mut queue = Queue::new();
        let before = Instant::now();
        queue.failed(job("a"));
        assert!(queue.next_due().unwrap() >= before + MIN_BACKOFF);
        assert_eq!(queue.failing().len(), 1);
    }
}
