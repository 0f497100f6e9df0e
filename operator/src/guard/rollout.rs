//! Waits until all of a workload's pods have been replaced, and prints how far that has come.

use std::time::Duration;

use anyhow::{Result, bail};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::cluster::{Cluster, Target};
use super::workload::{Workload, items, name_of};

pub const POLL: Duration = Duration::from_millis(500);

/// `state` words what `is_new` looks for in a pod.
pub async fn wait(cluster: &Cluster, target: &Target, state: &str, is_new: impl Fn(&Value) -> bool) -> Result<()> {
    let started = Instant::now();
    let mut printed = String::new();
    loop {
        let workload = cluster.workload(&target.workload).await?;
        let pods = running_pods(cluster, &workload).await?;
        let (new, old): (Vec<&Value>, Vec<&Value>) = pods.iter().partition(|pod| is_new(pod));
        let (ready, wanted) = (new.iter().filter(|pod| is_ready(pod)).count(), workload.wanted_pods());
        let is_seen = workload.object["status"]["observedGeneration"] == workload.object["metadata"]["generation"];

        let mut progress = format!("{} of {wanted} pods are ready and {state}", ready.min(wanted));
        if !old.is_empty() {
            progress += &format!(", and {} earlier still running", old.len());
        }
        if let Some(problem) = find_problem(&workload, &new) {
            progress += &format!(" ({problem})");
        }
        if is_seen && progress != printed {
            eprintln!("  {progress}");
            printed.clone_from(&progress);
        }
        if is_seen && old.is_empty() && ready >= wanted {
            return Ok(());
        }
        if let Some(reason) = workload.why_no_rollout().filter(|_| !old.is_empty()) {
            bail!("{} does not replace its pods, since {reason}. Replace them, and run this again", workload.name);
        }
        if started.elapsed() >= target.timeout {
            let undo = if workload.gate().is_some() { ", or `wicket unguard` to undo it" } else { "" };
            bail!("the rollout has not finished in time: {progress}. It goes on: run this again to wait for it{undo}");
        }
        sleep(POLL).await;
    }
}

/// Also those that are terminating, since they may still answer.
async fn running_pods(cluster: &Cluster, workload: &Workload) -> Result<Vec<Value>> {
    let labels = workload.object["spec"]["selector"]["matchLabels"].as_object().into_iter().flatten();
    let selector: Vec<String> =
        labels.map(|(label, value)| format!("{label}={}", value.as_str().unwrap_or_default())).collect();
    let mut pods = cluster.list_labelled("Pod", &selector.join(",")).await?;
    pods.retain(|pod| workload.owns(pod) && !has_finished(pod));
    Ok(pods)
}

pub fn has_finished(pod: &Value) -> bool {
    matches!(pod["status"]["phase"].as_str(), Some("Succeeded" | "Failed"))
}

fn is_ready(pod: &Value) -> bool {
    pod["metadata"]["deletionTimestamp"].is_null() && condition(pod, "Ready")["status"] == "True"
}

/// Null if the object does not have it.
pub fn condition<'a>(object: &'a Value, name: &str) -> &'a Value {
    items(&object["status"]["conditions"]).find(|condition| condition["type"] == name).unwrap_or(&Value::Null)
}

/// Why pods are not being made, or a new one does not start.
fn find_problem(workload: &Workload, new_pods: &[&Value]) -> Option<String> {
    let of_pod = |pod: &&Value| {
        let status = &pod["status"];
        let containers = items(&status["initContainerStatuses"]).chain(items(&status["containerStatuses"]));
        let mut waiting = containers.filter_map(|container| {
            Some((container["name"].as_str()?, container["state"]["waiting"]["reason"].as_str()?))
        });
        match waiting.find(|(_, reason)| !matches!(*reason, "PodInitializing" | "ContainerCreating")) {
            Some((container, reason)) => Some(format!("{container} in {}: {reason}", name_of(pod))),
            None => Some(format!("{}: {}", name_of(pod), condition(pod, "PodScheduled")["message"].as_str()?)),
        }
    };
    let refusal = condition(&workload.object, "ReplicaFailure")["message"].as_str();
    refusal.map(str::to_owned).or_else(|| new_pods.iter().find_map(of_pod))
}
