//! What else a change to a workload's Gate or Services would touch.

use anyhow::Result;
use serde_json::Value;

use super::cluster::Cluster;
use super::plan::Plan;
use super::rollout;
use super::workload::{Workload, gate_of, name_of, selects};

/// Something that has, or would make, a pod with the Gate's label.
pub async fn find_other_user(cluster: &Cluster, gate: &str, workload: &Workload) -> Result<Option<String>> {
    for kind in ["Deployment", "StatefulSet", "DaemonSet", "CronJob", "Job", "ReplicaSet", "Pod"] {
        let uses_it = |object: &&Value| {
            let spec = &object["spec"];
            let pod = match kind {
                "Pod" if workload.owns(object) || rollout::has_finished(object) => return false,
                "Pod" => *object,
                "CronJob" => &spec["jobTemplate"]["spec"]["template"],
                // Their owners speak for them.
                "Job" | "ReplicaSet" if !object["metadata"]["ownerReferences"].is_null() => return false,
                _ if kind == workload.name.kind.as_str() && name_of(object) == workload.name.name => return false,
                _ => &spec["template"],
            };
            gate_of(pod) == Some(gate)
        };
        if let Some(user) = cluster.list(kind).await?.iter().find(uses_it) {
            return Ok(Some(format!("{}/{}", kind.to_ascii_lowercase(), name_of(user))));
        }
    }
    Ok(None)
}

/// The pods of other workloads, such as a canary, that share a Service with this one. Each comes with that Service's name.
pub async fn find_other_pods(cluster: &Cluster, plan: &Plan) -> Result<Vec<(String, Value)>> {
    let mut pods = cluster.list("Pod").await?;
    pods.retain(|pod| !plan.workload.owns(pod) && !rollout::has_finished(pod));
    let mut found = Vec::new();
    for service in plan.services.iter().filter(|service| plan.service_names().contains(&name_of(service))) {
        let selected = pods.iter().filter(|pod| selects(service, pod));
        found.extend(selected.map(|pod| (name_of(service).to_owned(), pod.clone())));
    }
    Ok(found)
}
