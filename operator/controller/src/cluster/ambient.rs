//! Istio's ambient mode tunnels every port through one, and connects to the application from inside the pod. A
//! NetworkPolicy sees neither, so under `capture: Ports` nothing would keep that traffic from passing the sidecar.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde_json::Value;

use super::Cluster;
use super::objects::namespace_labels;
use super::pods::{LOOPBACK_ONLY, PodSummary};
use crate::object::MAX_LISTED;
use crate::{Error, Reason};

const MODE_LABEL: &str = "istio.io/dataplane-mode";

type Labels = BTreeMap<String, String>;

fn is_ambient(pod: &Labels, namespace: &Labels) -> bool {
    let [of_pod, of_namespace] = [pod, namespace].map(|labels| labels.get(MODE_LABEL).map(String::as_str));
    of_pod != Some("none") && [of_pod, of_namespace].contains(&Some("ambient"))
}

fn check_pods(pods: &[PodSummary], namespace: &Labels) -> Result<(), Error> {
    let exposed = pods.iter().filter(|pod| pod.relies_on_network_policy() && is_ambient(&pod.labels, namespace));
    let names: Vec<&str> = exposed.map(|pod| pod.name.as_str()).take(MAX_LISTED).collect();
    if names.is_empty() {
        return Ok(());
    }
    Err(Reason::Exposed.because(format!(
        "Istio's ambient mode reaches pods past the sidecar of capture: Ports: {}. Choose capture: Redirect, or bind the \
         application to 127.0.0.1 and annotate its pods with {LOOPBACK_ONLY}=true",
        names.join(", ")
    )))
}

impl Cluster {
    /// For pods that are being admitted, or are running.
    pub(super) async fn check_outside_mesh(&self, namespace: &str, pods: &[PodSummary]) -> Result<(), Error> {
        if !pods.iter().any(PodSummary::relies_on_network_policy) {
            return Ok(());
        }
        check_pods(pods, &namespace_labels(&self.client, namespace).await?)
    }

    /// A namespace that joins the mesh takes its running pods along.
    pub(super) fn check_namespace_may_join_mesh(&self, namespace: &Value) -> Result<(), Error> {
        let metadata: ObjectMeta = serde_json::from_value(namespace["metadata"].clone()).unwrap_or_default();
        let pods = self.pods.in_namespace(&metadata.name.unwrap_or_default())?;
        check_pods(&pods, &metadata.labels.unwrap_or_default())
    }
}
