//! Asks sidecars whether their application lets shared caches keep guarded answers.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::{Api, Client, ResourceExt};
use tokio::time::timeout;
use wicket_crds::GATE_LABEL;

use crate::cluster::{ADMIN_PORT, call_api};
use crate::{Error, Object};

const METRIC: &str = "wicket_sidecar_cacheable_guarded_responses_total ";
/// A Gate's pods run the same application, so a few stand for all.
const PODS_PER_GATE: usize = 5;
const CONCURRENCY: usize = 16;
const POD_TIMEOUT: Duration = Duration::from_secs(3);

/// A pod that cannot be asked counts for nothing.
pub(super) async fn warnings(client: &Client, gates: &[Object]) -> Result<Vec<String>, Error> {
    let params = ListParams::default().labels(GATE_LABEL).fields("status.phase=Running");
    let mut by_gate: BTreeMap<String, Vec<Pod>> = BTreeMap::new();
    for pod in call_api("list pods", Api::<Pod>::all(client.clone()).list(&params)).await? {
        let gate = format!("{}/{}", pod.namespace().unwrap_or_default(), pod.labels()[GATE_LABEL]);
        by_gate.entry(gate).or_default().push(pod);
    }
    // The count stays in a pod after its Gate is mended.
    for gate in gates.iter().filter(|gate| gate.spec["cache"] == "Private") {
        by_gate.remove(&gate.key.path());
    }
    let describe = async |(gate, pods): (String, Vec<Pod>)| {
        let counts = futures_util::future::join_all(pods.iter().take(PODS_PER_GATE).map(|pod| count(client, pod)));
        let total: u64 = counts.await.into_iter().flatten().sum();
        (total > 0).then(|| format!("Gate {gate}: a shared cache may have kept {total} of its guarded answers"))
    };
    let found: Vec<_> = stream::iter(by_gate).map(describe).buffered(CONCURRENCY).collect().await;
    Ok(found.into_iter().flatten().collect())
}

async fn count(client: &Client, pod: &Pod) -> Option<u64> {
    let pods = kube::core::Request::new(format!("/api/v1/namespaces/{}/pods", pod.namespace()?));
    let request = pods.get_subresource("proxy/metrics", &format!("{}:{ADMIN_PORT}", pod.name_any())).ok()?;
    let metrics = timeout(POD_TIMEOUT, client.request_text(request)).await.ok()?.ok()?;
    metrics.lines().find_map(|line| line.strip_prefix(METRIC)?.parse().ok())
}
