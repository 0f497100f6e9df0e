//! Names the pods that a Gate's rules close, because their sidecar is too old to enforce one of them, or sees no bodies.

use std::collections::BTreeSet;
use std::time::Duration;

use wicket_link::{GateRules, KnownRules, Mode};

use super::{Controller, Report};
use crate::object::MAX_LISTED;
use crate::{Error, Object, Reason, specs};

/// An edit must not wait for a database that is down.
const ADMISSION_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
struct ClosedPods {
    names: BTreeSet<String>,
    /// The rules that they lack.
    rules: BTreeSet<&'static str>,
    /// Those that answer another proxy's checks, and so refuse the routes that have `tools`.
    forward_auth: BTreeSet<String>,
}

impl ClosedPods {
    fn listed(&self) -> Vec<&str> {
        self.names.iter().take(MAX_LISTED).map(String::as_str).collect()
    }

    fn message(&self) -> Option<String> {
        if self.names.is_empty() {
            return None;
        }
        let (fields, pods) = (fields(self.rules.iter().copied()), self.listed().join(", "));
        let more = if self.names.len() > MAX_LISTED { ", and more" } else { "" };
        Some(format!(
            "{fields}: these pods are too old to enforce it, and answer 503 until they are restarted: {pods}{more}"
        ))
    }

    fn forward_auth_message(&self) -> Option<String> {
        let pods = self.forward_auth.iter().take(MAX_LISTED).map(String::as_str).collect::<Vec<_>>().join(", ");
        (!pods.is_empty()).then(|| {
            format!(
                "spec.routes.tools: forward auth cannot see a request's body, so these pods refuse every route that has \
                 tools: {pods}. Give the application a sidecar"
            )
        })
    }
}

fn fields(rules: impl Iterator<Item = &'static str>) -> String {
    rules.map(|name| format!("spec.{name}")).collect::<Vec<_>>().join(", ")
}

impl Controller {
    /// Sets `status.closedPods`, and fails if there are any.
    pub(super) async fn report_closed_pods(
        &self,
        gate: &Object,
        rules: &GateRules,
        report: &mut Report,
    ) -> Result<(), Error> {
        let closed = self.closed_pods(gate, rules).await?;
        report.set("closedPods", closed.listed());
        let too_old = closed.message().map(|message| Reason::SidecarsTooOld.because(message));
        let forward_auth = closed.forward_auth_message().map(|message| Reason::ToolsNeedSidecar.because(message));
        too_old.or(forward_auth).map_or(Ok(()), Err)
    }

    /// The admission warning for a Gate that is about to be stored.
    pub(crate) async fn closed_pods_warning(&self, gate: &Object) -> Option<String> {
        let rules = specs::gate_rules(gate, &gate.spec().ok()?, &self.policy).ok()?;
        match tokio::time::timeout(ADMISSION_TIMEOUT, self.closed_pods(gate, &rules)).await {
            Ok(Ok(closed)) => closed.message().or_else(|| closed.forward_auth_message()),
            Ok(Err(_)) | Err(_) => Some(format!(
                "{}: a pod that is too old to enforce it will answer 503. The database cannot say now if there is one",
                fields(rules.required_rules().into_iter())
            )),
        }
    }

    /// The admission warning for a Gate under `Observe` whose pods do not know that mode.
    pub(crate) async fn enforcing_pods_warning(&self, gate: &Object) -> Option<String> {
        specs::gate_rules(gate, &gate.spec().ok()?, &self.policy).ok().filter(|rules| rules.mode == Mode::Observe)?;
        let key = gate.key.gate();
        let outdated =
            tokio::time::timeout(ADMISSION_TIMEOUT, self.authority.outdated_sidecars(&key)).await.ok()?.ok()?;
        let enforcing = outdated.iter().filter(|sidecar| sidecar.lacks.iter().any(|rule| rule == KnownRules::MODE));
        let pods = enforcing.take(MAX_LISTED).map(|sidecar| sidecar.pod.as_str()).collect::<Vec<_>>().join(", ");
        (!pods.is_empty()).then(|| {
            format!("spec.mode: these pods are too old to observe, and enforce until they are restarted: {pods}")
        })
    }

    async fn closed_pods(&self, gate: &Object, rules: &GateRules) -> Result<ClosedPods, Error> {
        let required = rules.required_rules();
        let mut closed = ClosedPods::default();
        if required.is_empty() {
            return Ok(closed);
        }
        for sidecar in self.authority.outdated_sidecars(&gate.key.gate()).await? {
            let lacks = |rule: &str| sidecar.lacks.iter().any(|lacked| lacked == rule);
            if required.contains(&KnownRules::TOOLS) && lacks(KnownRules::PROXY) && !lacks(KnownRules::TOOLS) {
                closed.forward_auth.insert(sidecar.pod.clone());
            }
            for rule in required.iter().filter(|rule| lacks(rule)) {
                closed.names.insert(sidecar.pod.clone());
                closed.rules.insert(rule);
            }
        }
        Ok(closed)
    }
}
