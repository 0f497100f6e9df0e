use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::Reason;

type Labels = [(&'static str, String); 2];

/// The controller's metrics. Labels hold kinds and reasons but never names, so the number of series is bounded.
#[derive(Clone, Default)]
pub struct Metrics {
    reconciles: Family<Labels, Counter>,
    admissions: Family<Labels, Counter>,
    pub(crate) failing: Gauge,
    pub(crate) revocations_failing: Gauge,
    pub(crate) rechecks_failing: Gauge,
    pub(crate) leader: Gauge,
    pub(crate) certificate_expiry: Gauge,
}

impl Metrics {
    pub fn register(&self, registry: &mut Registry) {
        registry.register("wicket_reconciles", "Reconciles, by kind and outcome", self.reconciles.clone());
        registry.register("wicket_admissions", "Admission reviews, by webhook and outcome", self.admissions.clone());
        registry.register("wicket_resources_failing", "Resources that are being retried", self.failing.clone());
        registry.register(
            "wicket_revocations_failing",
            "Deletions, suspensions and edits that the database has not taken",
            self.revocations_failing.clone(),
        );
        registry.register(
            "wicket_rechecks_failing",
            "People about whom their provider gave no answer at the last recheck",
            self.rechecks_failing.clone(),
        );
        registry.register("wicket_leader", "1 on the replica that reconciles", self.leader.clone());
        registry.register(
            "wicket_certificate_expiry_seconds",
            "When the serving certificate expires, in Unix time",
            self.certificate_expiry.clone(),
        );
    }

    pub(crate) fn count_reconcile(&self, kind: &str, refusal: Option<Reason>) {
        self.reconciles.get_or_create(&[("kind", kind.to_owned()), outcome(refusal)]).inc();
    }

    pub(crate) fn count_admission(&self, webhook: &str, refusal: Option<Reason>) {
        self.admissions.get_or_create(&[("webhook", webhook.to_owned()), outcome(refusal)]).inc();
    }
}

fn outcome(refusal: Option<Reason>) -> (&'static str, String) {
    ("outcome", refusal.map_or_else(|| "Ok".to_owned(), |reason| format!("{reason:?}")))
}
