//! The objects that guarding changes, as manifests to keep in Git.

use anyhow::Result;
use serde_json::Value;

use super::cluster::Cluster;
use super::plan::{Plan, label_patch};

const SET_BY_THE_CLUSTER: [&str; 3] = [
    "kubectl.kubernetes.io/last-applied-configuration",
    "deployment.kubernetes.io/revision",
    "deprecated.daemonset.template.generation",
];

/// The Gate, the workload, and the Services that change. The API server applies the patches, and stores nothing.
pub async fn planned(cluster: &Cluster, plan: &Plan, gate: Value) -> Result<Vec<Value>> {
    let mut patch = label_patch(Some(&plan.gate_name));
    if let Some(mut naming) = plan.port_name_patch() {
        patch["spec"]["template"]["spec"] = naming["spec"]["template"]["spec"].take();
    }
    let mut objects = vec![gate, cluster.patch_workload(&plan.workload.name, &patch, true).await?];
    for (name, patch) in plan.service_patches() {
        objects.push(cluster.patch("Service", name, &patch, true).await?);
    }
    objects.iter_mut().for_each(remove_cluster_state);
    Ok(objects)
}

pub fn to_yaml(objects: &[Value]) -> Result<String> {
    Ok(objects.iter().map(serde_yaml::to_string).collect::<Result<Vec<_>, _>>()?.join("---\n"))
}

fn remove_cluster_state(object: &mut Value) {
    if let Some(annotations) = object.pointer_mut("/metadata/annotations") {
        remove(annotations, &SET_BY_THE_CLUSTER);
    }
    if let Some(metadata) = object["metadata"].as_object_mut() {
        let is_kept = |name: &str| matches!(name, "name" | "namespace" | "labels" | "annotations");
        metadata.retain(|name, value| is_kept(name) && value.as_object().is_none_or(|map| !map.is_empty()));
    }
    if object["kind"] == "Service" && object["spec"]["clusterIP"] != "None" {
        remove(&mut object["spec"], &["clusterIP", "clusterIPs"]);
    }
    remove(object, &["status"]);
}

fn remove(object: &mut Value, names: &[&str]) {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|name, _| !names.contains(&name.as_str()));
    }
}
