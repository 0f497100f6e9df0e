//! One function for each kind, from a resource to the database and back to its status.

mod cache;
mod community;
mod dispatch;
mod enrollment;
mod failed_revocations;
mod gate;
mod invite;
mod member;
mod provider;
mod queue;
mod removal;
mod resources;
mod secrets;
mod setup_token;
mod status;

use std::sync::Arc;

use wicket_authority::{Authority, ResourceKind};

use self::cache::Cache;
use self::failed_revocations::FailedRevocations;
use self::queue::Job;
use self::status::Report;
use crate::{Backend, Fault, Key, Metrics, Object, Policy, Workloads, kinds};

pub struct Controller {
    authority: Authority,
    backend: Arc<dyn Backend>,
    policy: Policy,
    cache: Cache,
    workloads: Arc<dyn Workloads>,
    metrics: Metrics,
    failed_revocations: FailedRevocations,
    /// Held while a Gate finds which of its URLs are free and takes them.
    claiming: tokio::sync::Mutex<()>,
    settled: tokio_util::sync::CancellationToken,
}

impl Controller {
    pub fn new(
        authority: Authority,
        backend: Arc<dyn Backend>,
        workloads: Arc<dyn Workloads>,
        policy: Policy,
        metrics: Metrics,
    ) -> Arc<Self> {
        Arc::new(Self {
            authority,
            backend,
            policy,
            cache: Cache::default(),
            workloads,
            metrics,
            failed_revocations: FailedRevocations::default(),
            claiming: tokio::sync::Mutex::default(),
            settled: tokio_util::sync::CancellationToken::new(),
        })
    }

    /// Resolves once every kind has been listed, and the first round of work on them is done.
    pub async fn settled(&self) {
        self.settled.cancelled().await;
    }

    fn own_key(&self, kind: ResourceKind, name: &str) -> Key {
        Key::new(kind, &self.policy.namespace, name)
    }

    async fn reconcile(&self, object: &Object) -> Report {
        let (mut object, mut report) = (object.clone(), Report::default());
        report.fault = self.project(&mut object, &mut report).await.err();
        match report.unstored.take() {
            Some(fault) if self.has_earlier_state(&object).await => {
                self.fail_revocation(&object, &fault, &mut report, true).await;
            }
            _ => self.failed_revocations.clear(&Job::Resource(object.key.clone())),
        }
        self.metrics.count_reconcile(kinds::name(object.key.kind), report.fault.as_ref().map(|fault| fault.reason));
        if let Err(fault) = self.publish(&object, &report).await {
            report.fault = Some(fault);
        }
        report
    }

    async fn project(&self, object: &mut Object, report: &mut Report) -> Result<(), Fault> {
        self.policy.check_placement(&object.key)?;
        match object.key.kind {
            ResourceKind::Community => self.reconcile_community(object, report).await,
            ResourceKind::OAuthProvider => self.reconcile_provider(object, report).await,
            ResourceKind::Member => self.reconcile_member(object, report).await,
            ResourceKind::Gate => self.reconcile_gate(object, report).await,
            ResourceKind::Invite => self.reconcile_invite(object, report).await,
            ResourceKind::EnrollmentRequest => self.reconcile_enrollment(object, report).await,
        }
    }

    async fn keep_id(&self, object: &mut Object, report: &mut Report) -> Result<(), Fault> {
        report.set("id", object.id());
        if object.spec.get("id").is_none() {
            let kept = self.backend.keep_id(object).await?;
            // A later generation holds someone else's edit too, which has not been projected.
            if kept.generation == object.generation + 1 {
                object.generation = kept.generation;
            }
        }
        Ok(())
    }
}
