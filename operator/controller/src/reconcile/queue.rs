//! Which job runs next. A job is queued at most once and never runs beside itself.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt;
use std::time::Duration;

use tokio::time::Instant;
use wicket_authority::ResourceKind;

use crate::{Key, kinds};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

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

/// The number keeps jobs that are due at the same moment in order.
type Place = (Instant, u64);

pub struct Queue {
    by_time: BTreeMap<Place, Job>,
    places: HashMap<Job, Place>,
    running: HashSet<Job>,
    failures: HashMap<Job, u32>,
    added: u64,
    started: Instant,
}

impl Queue {
    pub fn new() -> Self {
        Self {
            by_time: BTreeMap::new(),
            places: HashMap::new(),
            running: HashSet::new(),
            failures: HashMap::new(),
            added: 0,
            started: Instant::now(),
        }
    }

    pub fn add(&mut self, job: Job, delay: Duration) {
        self.add_at(job, Instant::now() + delay);
    }

    /// Ahead of any backlog.
    pub fn add_first(&mut self, job: Job) {
        self.add_at(job, self.started);
    }

    fn add_at(&mut self, job: Job, due: Instant) {
        match self.places.get(&job) {
            Some(place) if place.0 <= due => return,
            Some(place) => drop(self.by_time.remove(place)),
            None => {}
        }
        self.added += 1;
        self.places.insert(job.clone(), (due, self.added));
        self.by_time.insert((due, self.added), job);
    }

    fn first_idle(&self) -> Option<Place> {
        self.by_time.iter().find(|(_, job)| !self.running.contains(job)).map(|(place, _)| *place)
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.first_idle().map(|place| place.0)
    }

    pub fn start_next(&mut self) -> Option<Job> {
        let job = self.by_time.remove(&self.first_idle().filter(|place| place.0 <= Instant::now())?)?;
        self.places.remove(&job);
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
        let delay = FIRST_RETRY.saturating_mul(2u32.saturating_pow(*failures)).min(LONGEST_RETRY);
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
        queue.add_first(job("c"));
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
        assert!(queue.next_due().unwrap() >= before + FIRST_RETRY);
        assert_eq!(queue.failing().len(), 1);
    }
}
