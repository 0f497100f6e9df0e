//! The real cache, link and open streams against a model of the operator and its change log.
//!
//! A seed orders the lookups, revocations, late answers, partial deliveries and reconnects. Whatever the order, a
//! credential that was dead at the cursor that the sidecar has heard, and ever since, is not accepted.
//! The clock is paused, so a seed always gives the same run.

mod flood;
mod link;
mod messages;

use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinSet;
use wicket_link::protocol::Event;

use super::operator::{CREDENTIALS, FakeOperator, MEMBERS, digest};
use crate::gate::{Gate, GrantEntry, Received, RequestInfo};
use crate::grants::{LookupKind, Verdict};
use crate::http::{Headers, Peer, RawHead};
use crate::streams::{Side, StreamHandle, Streams};
use crate::util::budget::Account;
use crate::util::clock;
use crate::{Options, Sidecar};

const SEEDS: u64 = 64;
const STEPS: usize = 400;
/// A paused clock moves on only when every task is waiting.
const TICK: Duration = Duration::from_millis(5);

struct Simulation {
    seed: u64,
    random: fastrand::Rng,
    model: Arc<Mutex<FakeOperator>>,
    sidecar: Sidecar,
    requests: JoinSet<(usize, Verdict)>,
    streams: Arc<Streams>,
    open: Vec<(usize, StreamHandle)>,
    accepted: usize,
    ended: usize,
    /// What could be seen after each step.
    trace: Vec<String>,
}

impl Simulation {
    async fn start(seed: u64, model: FakeOperator) -> Self {
        // For the jitter of reconnects.
        fastrand::seed(seed);
        let model = Arc::new(Mutex::new(model));
        let sidecar = Sidecar::start("chat/chat".parse().unwrap(), FakeOperator::operator(&model), Options::default());
        let (random, requests, streams) = (fastrand::Rng::with_seed(seed), JoinSet::new(), Arc::default());
        let (open, trace) = (Vec::new(), Vec::new());
        let mut run = Self { seed, random, model, sidecar, requests, streams, open, accepted: 0, ended: 0, trace };
        run.run_until_synced().await;
        run
    }

    fn request(&mut self, credential: usize) {
        let request = self.grant(credential, LookupKind::Internal);
        self.requests.spawn(async move { (credential, request.await) });
    }

    fn grant(&self, credential: usize, lookup_kind: LookupKind) -> impl Future<Output = Verdict> + use<> {
        let service = &self.sidecar.server.service;
        let (gate, grants) = (service.gate.get().unwrap(), service.access.grants.clone());
        async move { grants.resolve(&gate, digest(credential), lookup_kind, clock::unix_seconds()).await }
    }

    fn step(&mut self) {
        let (credential, member) = (self.random.usize(..CREDENTIALS), self.random.usize(..MEMBERS));
        let choice = self.random.u8(..100);
        if choice < 30 {
            return self.request(credential);
        }
        let model = &mut *self.model.lock();
        match choice {
            30..46 if !model.asked.is_empty() => model.read(self.random.usize(..model.asked.len())),
            46..60 if !model.answered.is_empty() => model.answer(self.random.usize(..model.answered.len())),
            60..70 => model.poll_log(&[]),
            70..80 => model.deliver(self.random.usize(1..100)),
            80..88 => model.deliver_all(),
            88..90 => model.change(Event::Revoked { credential: credential.to_string() }, |database| {
                database.revoked[credential] = true;
            }),
            90..96 => model.change(Event::Changed { member: member.to_string() }, |database| {
                database.suspended[member] = self.random.bool();
            }),
            96 => model.pruned = model.cursor(),
            97 => model.end_stream(if self.random.bool() { "" } else { "{\"event\": 7}\n" }),
            98 => model.disconnect(),
            _ => {}
        }
    }

    /// Lets every task run until it waits for the model, and checks what was accepted meanwhile.
    async fn run_until_idle(&mut self) {
        tokio::time::sleep(TICK).await;
        while !self.model.lock().is_watched() {
            tokio::time::sleep(TICK).await;
        }
        let model = self.model.lock();
        while let Some(finished) = self.requests.try_join_next() {
            let (credential, Ok(entry)) = finished.unwrap() else { continue };
            let was_live = (model.heard..=model.cursor()).any(|cursor| model.database_at(cursor).is_live(credential));
            assert!(was_live, "seed {}: credential {credential} was accepted at cursor {}", self.seed, model.heard);
            let gate = self.sidecar.server.service.gate.get().unwrap();
            self.open.push((credential, open_stream(&self.streams, &gate, entry)));
            self.accepted += 1;
        }
        self.sidecar.server.revalidator.sweep(&self.streams);
        let is_over =
            |handle: &StreamHandle| handle.poll_ended(Side::Response, &Context::from_waker(Waker::noop())).is_ready();
        self.ended += self.open.extract_if(.., |(_, handle)| is_over(handle)).count();
        let asked: Vec<_> = model.asked.iter().map(|(credentials, _)| credentials).collect();
        let open: Vec<_> = self.open.iter().map(|(credential, _)| credential).collect();
        let (now, outage) = (clock::millis(), self.sidecar.link.outage());
        self.trace.push(format!("{now}: heard {}, asked {asked:?}, open {open:?}, outage {outage:?}", model.heard));
    }

    /// A healthy link, for long enough to reconnect and answer everything.
    async fn run_until_synced(&mut self) {
        let mut quiet_rounds = 0;
        while quiet_rounds < 5 {
            self.run_until_idle().await;
            let model = &mut *self.model.lock();
            let is_quiet = model.asked.is_empty() && self.sidecar.link.outage().is_none();
            quiet_rounds = if is_quiet { quiet_rounds + 1 } else { 0 };
            model.poll_log(&[]);
            model.deliver_all();
            model.answer_all();
        }
    }

    /// A healthy link for this long.
    async fn run_for(&mut self, time: Duration) {
        let end = tokio::time::Instant::now() + time;
        while tokio::time::Instant::now() < end {
            self.run_until_synced().await;
        }
    }

    /// Once caught up, the sidecar agrees with the database in both directions.
    async fn assert_converges(&mut self) {
        self.run_until_synced().await;
        let database = {
            let model = self.model.lock();
            model.database_at(model.cursor())
        };
        assert!(
            self.open.drain(..).all(|(credential, _)| database.is_live(credential)),
            "seed {}: a stream is open",
            self.seed
        );
        (0..CREDENTIALS).for_each(|credential| self.request(credential));
        self.run_until_synced().await;
        for credential in 0..CREDENTIALS {
            let is_accepted = self.open.iter().any(|(held, _)| *held == credential);
            assert_eq!(is_accepted, database.is_live(credential), "seed {}: credential {credential}", self.seed);
        }
    }
}

/// On a thread of its own, since each thread's clock starts from the same time.
fn simulate(seed: u64) -> (usize, usize, Vec<String>) {
    let simulate = async move {
        let mut model = FakeOperator::default();
        model.lacks_batches = seed % 4 == 3;
        let mut run = Simulation::start(seed, model).await;
        for _ in 0..STEPS {
            run.step();
            run.run_until_idle().await;
        }
        run.assert_converges().await;
        (run.accepted, run.ended, run.trace)
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    std::thread::spawn(move || runtime.block_on(simulate)).join().unwrap()
}

#[test]
fn a_revoked_credential_is_never_accepted_once_the_sidecar_has_caught_up() {
    let (accepted, ended) = (0..SEEDS).map(simulate).fold((0, 0), |sum, run| (sum.0 + run.0, sum.1 + run.1));
    assert!(accepted > 2000 && ended > 1000, "too little was tried: {accepted} accepted, {ended} streams ended");
}

#[test]
fn a_seed_gives_the_same_run_every_time() {
    for seed in 0..SEEDS / 4 {
        let (first, second) = (simulate(seed).2, simulate(seed).2);
        assert_eq!(first.iter().zip(&second).find(|(one, other)| one != other), None, "seed {seed}");
        assert_eq!(first.len(), second.len(), "seed {seed}");
    }
}

fn open_stream(streams: &Arc<Streams>, gate: &Arc<Gate>, entry: Arc<GrantEntry>) -> StreamHandle {
    let received = Received { head: http::Request::new(()).into_parts().0, raw: RawHead::default(), target: None };
    let headers = Headers::of(&received.head.headers);
    let (peer, trace) = (Peer::new([127, 0, 0, 1].into(), false, Account::open(Arc::default())), headers.trace_id());
    streams.register(&RequestInfo::new(gate, &received, headers, &peer, &trace).unwrap(), Some(entry))
}
