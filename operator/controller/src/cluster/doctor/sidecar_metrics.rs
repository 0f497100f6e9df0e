//! Warnings from what the sidecars have counted.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::{Api, Client, ResourceExt};
use tokio::time::timeout;
use wicket_crds::GATE_LABEL;

use crate::cluster::{ADMIN_PORT, call_api};
use crate::{Error, Object};

/// A Gate's pods run the same application, so a few stand for all.
const PODS_PER_GATE: usize = 5;
const CONCURRENCY: usize = 16;
const POD_TIMEOUT: Duration = Duration::from_secs(3);

/// The metric's label, who that is, and how many refusals it takes. Anyone who tries a Gate with curl is `direct` too.
const PROGRAMS: [(&str, &str, u64); 3] = [
    ("health-check", "a load balancer's health check", 1),
    ("scraper", "Prometheus or another scraper", 1),
    ("direct", "a program that calls its pods directly, such as one of the application's peers,", 5),
];

/// The metrics of some pods, by their Gate's `namespace/name`.
#[derive(Default)]
pub(super) struct SidecarMetrics(Vec<(String, String)>);

impl SidecarMetrics {
    /// A pod that cannot be asked counts for nothing.
    pub async fn scrape(client: &Client) -> Result<Self, Error> {
        let params = ListParams::default().labels(GATE_LABEL).fields("status.phase=Running");
        let mut by_gate: BTreeMap<String, Vec<Pod>> = BTreeMap::new();
        for pod in call_api("list pods", Api::<Pod>::all(client.clone()).list(&params)).await? {
            let gate = format!("{}/{}", pod.namespace().unwrap_or_default(), pod.labels()[GATE_LABEL]);
            by_gate.entry(gate).or_default().push(pod);
        }
        let scrape_gate = async |(gate, pods): (String, Vec<Pod>)| {
            let texts = join_all(pods.iter().take(PODS_PER_GATE).map(|pod| scrape_pod(client, pod))).await;
            (gate, texts.into_iter().flatten().collect())
        };
        Ok(Self(stream::iter(by_gate).map(scrape_gate).buffered(CONCURRENCY).collect().await))
    }

    pub fn cacheable_answers(&self, gates: &[Object]) -> Vec<String> {
        // The count stays in a pod after its Gate is mended.
        let is_mended =
            |name: &str| gates.iter().any(|gate| gate.spec["cache"] == "Private" && gate.key.path() == name);
        self.totals("wicket_sidecar_cacheable_guarded_responses_total")
            .filter(|(gate, total)| *total > 0 && !is_mended(gate))
            .map(|(gate, total)| format!("Gate {gate}: a shared cache may have kept {total} of its guarded answers"))
            .collect()
    }

    pub fn refused_programs(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (label, who, least) in PROGRAMS {
            let series = format!("wicket_sidecar_recent_refusals{{program=\"{label}\"}}");
            for (gate, total) in self.totals(&series).filter(|(_, total)| *total >= least) {
                warnings.push(format!("Gate {gate}: {who} is being refused (requests lately: {total})"));
            }
        }
        warnings
    }

    fn totals(&self, series: &str) -> impl Iterator<Item = (&str, u64)> {
        let sample = move |line: &str| line.strip_prefix(series)?.strip_prefix(' ')?.parse::<u64>().ok();
        self.0
            .iter()
            .map(move |(gate, text)| (gate.as_str(), text.lines().filter_map(sample).fold(0, u64::saturating_add)))
    }
}

async fn scrape_pod(client: &Client, pod: &Pod) -> Option<String> {
    let pods = kube::core::Request::new(format!("/api/v1/namespaces/{}/pods", pod.namespace()?));
    let request = pods.get_subresource("proxy/metrics", &format!("{}:{ADMIN_PORT}", pod.name_any())).ok()?;
    timeout(POD_TIMEOUT, client.request_text(request)).await.ok()?.ok()
}
