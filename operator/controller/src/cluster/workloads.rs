//! What a Gate needs in its namespace, and what its status says of its pods.

use std::collections::BTreeSet;

use async_trait::async_trait;
use k8s_openapi::api::core::v1::{ConfigMap, Service};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, ResourceExt};
use serde_json::{Value, json};
use wicket_crds::{Capture, GatePods, GateSpec};

use super::injection::check_ports;
use super::objects::namespace_labels;
use super::pods::PodSummary;
use super::{Cluster, MANAGER, ROOTS_CONFIG_MAP, call_api};
use crate::object::MAX_LISTED;
use crate::{Error, Key, Object, Reason, WorkloadStatus, Workloads};

#[async_trait]
impl Workloads for Cluster {
    async fn prepare(&self, gate: &Object, spec: &GateSpec) -> Result<WorkloadStatus, Error> {
        // The policy comes first, so that no other error leaves the port open. Its own error does not hold up the roots.
        let policy_result = self.reconcile_network_policy(&gate.key, spec).await;
        check_ports(spec)?;
        self.ensure_roots_config_map(gate).await?;
        policy_result?;
        self.check_capture(&gate.key.namespace, spec).await?;
        let pods = self.pods.active(&gate.key)?;
        let guarded_ports = spec.ports();
        let exposed_by = match spec.capture {
            Capture::Redirect => Vec::new(),
            Capture::Ports => {
                let api = Api::<Service>::namespaced(self.client.clone(), &gate.key.namespace);
                let services = call_api("list Services", api.list(&ListParams::default())).await?;
                let exposes =
                    |service: &&Service| pods.iter().any(|pod| bypasses_sidecar(service, pod, &guarded_ports));
                services.iter().filter(exposes).map(ResourceExt::name_any).take(MAX_LISTED).collect()
            }
        };
        let fingerprint = Some(self.settings.sidecar.fingerprint(spec));
        let names_where = |test: &dyn Fn(&PodSummary) -> bool| {
            pods.iter().filter(|pod| test(pod)).map(|pod| pod.name.clone()).take(MAX_LISTED).collect()
        };
        let declared: BTreeSet<u16> = pods.iter().flat_map(|pod| &pod.ports).map(|(port, _)| *port).collect();
        Ok(WorkloadStatus {
            pods: Some(GatePods {
                guarded: pods.iter().filter(|pod| pod.has_sidecar).count() as i32,
                unguarded: names_where(&|pod| !pod.has_sidecar),
                outdated: names_where(&|pod| pod.has_sidecar && pod.fingerprint != fingerprint),
            }),
            unguarded_ports: declared.into_iter().filter(|port| !guarded_ports.contains(port)).collect(),
            exposed_by,
        })
    }

    async fn check_environment(&self, gate: &Key, spec: &GateSpec) -> Result<(), Error> {
        self.check_outside_mesh(&gate.namespace, &self.pods.active(gate)?).await?;
        self.check_pods_are_admitted(gate, spec).await
    }

    async fn protect_orphans(&self, gate: &Key) -> Result<(), Error> {
        self.reconcile_orphaned_network_policy(gate).await
    }

    fn orphan_candidates(&self, namespace: Option<&str>) -> Vec<Key> {
        self.network_policies.gates(namespace).into_iter().chain(self.pods.gates_capturing_ports(namespace)).collect()
    }
}

impl Cluster {
    pub(super) async fn check_capture(&self, namespace: &str, spec: &GateSpec) -> Result<(), Error> {
        if spec.capture == Capture::Ports {
            return Ok(());
        }
        let labels = namespace_labels(&self.client, namespace).await?;
        match labels.get("pod-security.kubernetes.io/enforce").filter(|level| *level != "privileged") {
Some(level) => Err(Reason::CaptureForbidden.because(format!(
                "the namespace enforces {level}, which forbids the NET_ADMIN that capture: Redirect needs. Choose capture: Ports"
            ))),
            None => Ok(()),
        }
    }

    /// The Gates of a namespace share one ConfigMap. Each adds its own owner reference, so that it is deleted with the
    /// last of them.
    async fn ensure_roots_config_map(&self, gate: &Object) -> Result<(), Error> {
        let keys = self.keys.borrow().clone().ok_or_else(|| Reason::Unavailable.because("there is no CA yet"))?;
        let api = Api::<ConfigMap>::namespaced(self.client.clone(), &gate.key.namespace);
        let is_current = |found: ConfigMap| {
            found.owner_references().iter().any(|owner| owner.uid == gate.uid)
                && found.data.is_some_and(|data| data.get("ca.crt") == Some(&keys.roots))
        };
        if call_api("read the ConfigMap of roots", api.get_opt(ROOTS_CONFIG_MAP)).await?.is_some_and(is_current) {
            return Ok(());
        }
        let wanted = Patch::Apply(json!({
            "apiVersion": "v1",
            "kind": "ConfigMap",
            "metadata": metadata_owned_by(gate, ROOTS_CONFIG_MAP),
            "data": {"ca.crt": keys.roots},
        }));
        let params = PatchParams::apply(&format!("{MANAGER}/{}", gate.key.name)).force();
        call_api("write the ConfigMap of roots", api.patch(ROOTS_CONFIG_MAP, &params, &wanted)).await.map(drop)
    }
}

fn metadata_owned_by(gate: &Object, name: &str) -> Value {
    json!({"name": name, "labels": {"app.kubernetes.io/managed-by": MANAGER}, "ownerReferences": [gate.owner_reference()]})
}

fn bypasses_sidecar(service: &Service, pod: &PodSummary, guarded: &[u16]) -> bool {
    let Some(spec) = &service.spec else { return false };
    let Some(selector) = &spec.selector else { return false };
    let target = |port: &k8s_openapi::api::core::v1::ServicePort| match &port.target_port {
        Some(IntOrString::String(name)) => {
            pod.ports.iter().find(|(_, port_name)| port_name.as_ref() == Some(name)).map(|(port, _)| *port)
        }
        Some(IntOrString::Int(number)) => (*number).try_into().ok(),
        None => port.port.try_into().ok(),
    };
    selector.iter().all(|(label, value)| pod.labels.get(label) == Some(value))
        && spec.ports.iter().flatten().filter_map(target).any(|port| guarded.contains(&port))
}
