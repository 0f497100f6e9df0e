//! Finds out why a Gate's pods are being refused. The operator may not create pods, even as a dry run, so it reads what
//! the workloads' own controllers were told.

mod index;

use kube::Api;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use serde_json::Value;
use wicket_crds::{Capture, GATE_LABEL, GateSpec};

use self::index::Refusal;
pub use self::index::RefusalIndex;
use super::injection::{CAPTURE, SIDECAR};
use super::{Cluster, call_api};
use crate::schema::is_object_name;
use crate::{Error, Key, Reason};

/// The most workloads that one reconcile reads.
const MAX_WORKLOADS: usize = 20;

impl Cluster {
    pub(super) async fn check_pods_are_admitted(&self, gate: &Key, spec: &GateSpec) -> Result<(), Error> {
        let events = self.pod_refusals.of_events(&gate.namespace);
        for refusal in self.pod_refusals.of_replica_sets(&gate.namespace, &gate.name) {
            // The condition keeps the first message, while Events have the latest.
            let is_later = |event: &&Refusal| {
                (&event.kind, &event.name) == (&refusal.kind, &refusal.name) && event.at >= refusal.at
            };
            report(events.iter().find(is_later).unwrap_or(&refusal), spec)?;
        }
        let last_admitted = self.pods.running(gate)?.iter().filter_map(|pod| pod.created).max();
        let may_be_current = |event: &&Refusal| event.kind != "ReplicaSet" && Some(event.at) >= last_admitted;
        for event in events.iter().filter(may_be_current).take(MAX_WORKLOADS) {
            let Some(workload) = self.read_workload(&gate.namespace, event).await? else { continue };
            if workload["spec"]["template"]["metadata"]["labels"][GATE_LABEL] == gate.name
                && lacks_pods(&event.kind, &workload)
            {
                report(event, spec)?;
            }
        }
        Ok(())
    }

    async fn read_workload(
        &self,
        namespace: &str,
        Refusal { kind, name, .. }: &Refusal,
    ) -> Result<Option<Value>, Error> {
        let group = match kind.as_str() {
            "StatefulSet" | "DaemonSet" if is_object_name(name) => "apps",
            "Job" if is_object_name(name) => "batch",
            _ => return Ok(None),
        };
        let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, "v1", kind));
        let api = Api::<DynamicObject>::namespaced_with(self.client.clone(), namespace, &resource);
        Ok(call_api(&format!("read the {kind} {name}"), api.get_opt(name)).await?.map(|workload| workload.data))
    }
}

fn lacks_pods(kind: &str, workload: &Value) -> bool {
    let (spec, status) = (&workload["spec"], &workload["status"]);
    let count = |number: &Value| number.as_u64().unwrap_or(0);
    match kind {
        "StatefulSet" => count(&status["replicas"]) < count(&spec["replicas"]),
        "DaemonSet" => count(&status["currentNumberScheduled"]) < count(&status["desiredNumberScheduled"]),
        // A Job has conditions once it has finished, or while it is suspended.
        _ => {
            let has_stopped =
                status["conditions"].as_array().into_iter().flatten().any(|found| found["status"] == "True");
            let unfinished = spec["completions"].as_u64().map(|all| all.saturating_sub(count(&status["succeeded"])));
            let wanted = unfinished.unwrap_or(u64::MAX).min(count(&spec["parallelism"]));
            count(&status["active"]) < wanted && !has_stopped
        }
    }
}

/// Fails with the refusal's cause and cure, unless that cause has gone.
fn report(Refusal { kind, name, message, .. }: &Refusal, spec: &GateSpec) -> Result<(), Error> {
    let says = |words: &[&str]| words.iter().any(|word| message.contains(word));
    let is_about_capture = says(&[CAPTURE, "NET_ADMIN"]) && !says(&["quota"]);
    let operator_was_away = says(&["failed calling webhook"]) && says(&[".wicket.auth"]);
    if operator_was_away || says(&["there is no Gate"]) || (is_about_capture && spec.capture == Capture::Ports) {
        return Ok(());
    }
    let cure = if says(&[".wicket.auth"]) {
        "Do as that says"
    } else if says(&["exceeded quota"]) {
        "Raise the quota, or lower the requests and limits of the pod or of this Gate's sidecar.resources"
    } else if says(&["failed quota", "usage per", "limit to request ratio", "spec.resources"]) {
        "Give the pod's containers, or this Gate's sidecar.resources, the requests and limits that the namespace requires"
    } else if is_about_capture {
        "Choose capture: Ports, which needs no privilege"
    } else if says(&[SIDECAR]) {
        "Exempt Wicket's containers from that rule"
    } else {
        "Change the pod's template, or the rule that refuses it"
    };
    Err(Reason::PodsRefused.because(format!(
        "the pods of the {kind} {name} are refused: {message}. {cure}. Kubernetes tries again after up to 17 minutes, or at a new rollout"
    )))
}
