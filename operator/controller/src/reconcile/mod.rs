//! The reconcilers. Each kind has one, which writes the resource to the database and reports the result in its status.

mod access;
mod cache;
mod closed_pods;
mod community;
mod dispatch;
mod enrollment;
mod failed_revocations;
mod gate;
mod invite;
mod leadership;
mod member;
mod member_workloads;
mod provider;
mod queue;
mod resources;
mod restore;
mod revocation;
mod secrets;
mod setup_token;
mod status;

use std::sync::Arc;

use wicket_authority::{Authority, ResourceKind};

use self::cache::Cache;
use self::failed_revocations::FailedRevocations;
use self::queue::Job;
use self::status::Report;
use crate::{Backend, Error, Key, Metrics, Object, Policy, Workloads, kinds};

pub struct Controller {
    authority: Authority,
    backend: Arc<dyn Backend>,
    policy: Policy,
    cache: Cache,
    workloads: Arc<dyn Workloads>,
    metrics: Metrics,
    failed_revocations: FailedRevocations,
    /// Held while a Gate finds which of its URLs are free and takes them.
    url_claims: tokio::sync::Mutex<()>,
    synced: tokio_util::sync::CancellationToken,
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
            url_claims: tokio::sync::Mutex::default(),
            synced: tokio_util::sync::CancellationToken::new(),
        })
    }

    /// Resolves once every kind has been listed, and the first round of work on them is done.
    pub async fn synced(&self) {
        self.synced.cancelled().await;
    }

    fn operator_key(&self, kind: ResourceKind, name: &str) -> Key {
        Key::new(kind, &self.policy.namespace, name)
    }

    async fn reconcile(&self, object: &Object) -> Report {
        let (mut object, mut report) = (object.clone(), Report::default());
        // The id outlasts a failure, since it may be missing from the spec.
        report.set("id", &object.status["id"]);
        report.error = self.reconcile_by_kind(&mut object, &mut report).await.err();
        match report.write_error.take() {
            Some(error) if self.has_earlier_state(&object).await => {
                self.report_failed_revocation(&object, &error, &mut report, true).await;
            }
            _ => self.failed_revocations.clear(&Job::Resource(object.key.clone())),
        }
        self.metrics.count_reconcile(kinds::name(object.key.kind), report.error.as_ref().map(|error| error.reason));
        if let Err(error) = self.write_status(&object, &report).await {
            report.error = Some(error);
        }
        report
    }

    async fn reconcile_by_kind(&self, object: &mut Object, report: &mut Report) -> Result<(), Error> {
        self.policy.check_placement(&object.key)?;
        match object.key.kind {
            ResourceKind::Community => self.reconcile_community(object, report).await,
            ResourceKind::OAuthProvider => self.reconcile_provider(object, report).await,
            ResourceKind::Member => self.reconcile_member(object, report).await,
            ResourceKind::Gate => self.reconcile_gate(object, report).await,
            ResourceKind::Invite => self.reconcile_invite(object, report).await,
            ResourceKind::EnrollmentRequest => self.reconcile_enrollment(object, report).await,
            ResourceKind::AccessPolicy => self.reconcile_access_policy(object, report).await,
            ResourceKind::AccessRequest => self.reconcile_access_request(object, report).await,
        }
    }

    async fn persist_id(&self, object: &mut Object, report: &mut Report) -> Result<(), Error> {
        report.set("id", object.id());
        if object.spec.get("id").is_none() {
            let patched = self.backend.keep_id(object).await?;
            // The patch adds one generation. Any later one includes someone else's edit, which has not been reconciled
            // yet.
            if patched.generation == object.generation + 1 {
                object.generation = patched.generation;
            }
        }
        Ok(())
    }
}
