//! Leader election, by a Kubernetes Lease, with client-go's rules and timing.
//!
//! The crate `kube-lease-manager` does not fit: it goes on reporting leadership while the API server is out of reach.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease as LeaseObject, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::Api;
use kube::api::PostParams;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::{Cluster, MANAGER, call_api};
use crate::{Error, Reason};

/// How long another replica must see the lease unchanged before it takes it. Only its own clock counts.
const DURATION: Duration = Duration::from_secs(15);
/// How long the leader goes on, from the start of its last successful renewal.
const RENEW_DEADLINE: Duration = Duration::from_secs(10);
const RETRY_PERIOD: Duration = Duration::from_secs(2);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(4);

/// Elects the replica that reconciles. A leader that cannot renew the lease stops before another can take it.
pub struct Lease {
    pub leading: watch::Receiver<bool>,
    task: JoinHandle<Result<(), Error>>,
}

impl Lease {
    pub async fn join_election(cluster: &Cluster, identity: &str) -> Self {
        let api = Api::namespaced(cluster.client.clone(), &cluster.policy.namespace);
        let mut candidate = Candidate { api, identity: identity.to_owned(), observed: None };
        let (sender, leading) = watch::channel(false);
        let task = tokio::spawn(async move {
            tokio::select! {
                () = candidate.campaign(&sender) => {}
                () = sender.closed() => {}
            }
            candidate.release().await
        });
        Self { leading, task }
    }

    /// Lets another replica take over at once. Drop every copy of `leading` first.
    pub async fn release(self) {
        drop(self.leading);
        if !matches!(timeout(Duration::from_secs(2), self.task).await, Ok(Ok(Ok(())))) {
            tracing::warn!("could not release the lease: it will lapse");
        }
    }
}

struct Candidate {
    api: Api<LeaseObject>,
    identity: String,
    /// The lease as it was last read, and since when it has been so.
    observed: Option<(LeaseSpec, Instant)>,
}

impl Candidate {
    async fn campaign(&mut self, leading: &watch::Sender<bool>) {
        let mut leads_until: Option<Instant> = None;
        loop {
            let started = Instant::now();
            let attempt = timeout_at(deadline(ATTEMPT_TIMEOUT, leads_until), self.acquire_or_renew()).await;
            match attempt.unwrap_or_else(|_| Err(Reason::Unavailable.because("the Kubernetes API does not answer"))) {
                Ok(is_held) => leads_until = is_held.then_some(started + RENEW_DEADLINE),
                // Another write came first. The next attempt reads it.
                Err(error) if error.reason == Reason::Conflict => {}
                Err(error) => tracing::warn!(%error, "cannot use the lease"),
            }
            leads_until = leads_until.filter(|until| Instant::now() < *until);
            let is_leader = leads_until.is_some();
            if leading.send_if_modified(|was_leader| std::mem::replace(was_leader, is_leader) != is_leader) {
                tracing::info!("this replica {}", if is_leader { "leads" } else { "no longer leads" });
            }
            sleep_until(deadline(RETRY_PERIOD, leads_until)).await;
        }
    }

    /// Returns whether this replica holds the lease.
    async fn acquire_or_renew(&mut self) -> Result<bool, Error> {
        let found = call_api("read the lease", self.api.get_opt(MANAGER)).await?;
        let spec = found.as_ref().and_then(|lease| lease.spec.clone()).unwrap_or_default();
        self.observed.take_if(|(observed, _)| *observed != spec);
        let (_, unchanged_since) = self.observed.get_or_insert_with(|| (spec.clone(), Instant::now()));
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        let is_own = holder == self.identity;
        if !is_own && !holder.is_empty() && unchanged_since.elapsed() < DURATION {
            return Ok(false);
        }
        let now = Some(MicroTime(Timestamp::now()));
        let spec = LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(DURATION.as_secs() as i32),
            acquire_time: if is_own { spec.acquire_time } else { now.clone() },
            renew_time: now,
            lease_transitions: Some(spec.lease_transitions.unwrap_or(0).saturating_add((!is_own).into())),
            ..LeaseSpec::default()
        };
        self.write(found, spec).await.map(|()| true)
    }

    async fn release(&self) -> Result<(), Error> {
        let found = call_api("read the lease", self.api.get_opt(MANAGER)).await?;
        match found.as_ref().and_then(|lease| lease.spec.as_ref()) {
            Some(spec) if spec.holder_identity.as_ref() == Some(&self.identity) => {
                let free = LeaseSpec { lease_transitions: spec.lease_transitions, ..LeaseSpec::default() };
                self.write(found, free).await
            }
            _ => Ok(()),
        }
    }

    /// Fails with `Conflict` if the lease is no longer as in `before`.
    async fn write(&self, before: Option<LeaseObject>, spec: LeaseSpec) -> Result<(), Error> {
        let (exists, params) = (before.is_some(), PostParams::default());
        let mut lease = LeaseObject { spec: Some(spec), ..before.unwrap_or_default() };
        lease.metadata.name = Some(MANAGER.to_owned());
        let written = match exists {
            true => call_api("write the lease", self.api.replace(MANAGER, &params, &lease)).await,
            false => call_api("create the lease", self.api.create(&params, &lease)).await,
        };
        written.map(drop)
    }
}

/// No wait may run past the end of the leadership.
fn deadline(wait: Duration, leads_until: Option<Instant>) -> Instant {
    let end = Instant::now() + wait;
    leads_until.map_or(end, |until| until.min(end))
}
