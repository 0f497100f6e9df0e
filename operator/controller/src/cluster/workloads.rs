//! What a Gate needs in its namespace, and what its status says of its pods.

use std::collections::BTreeSet;

use async_trait::async_trait;
use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Service};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, ResourceExt};
use serde_json::{Value, json};
use wicket_crds::{Capture, GatePods, GateSpec};

use super::injection::check_ports;
use super::pods::Summary;
use super::{Cluster, MANAGER, ROOTS_CONFIG_MAP, call};
use crate::{Fault, Key, Object, Reason, Survey, Workloads};

/// Keeps a status small, however many pods there are.
const MAX_NAMED: usize = 20;

#[async_trait]
impl Workloads for Cluster {
    async fn prepare(&self, gate: &Object, spec: &GateSpec) -> Result<Survey, Fault> {
        let protected = self.keep_network_policy(&gate.key, spec).await;
        check_ports(spec)?;
        self.keep_roots(gate).await?;
        protected?;
        self.check_capture(&gate.key.namespace, spec).await?;
        let (pods, guarded_ports) = (self.pods.of(&gate.key)?, spec.ports());
        let exposed_by = match spec.capture {
            Capture::Redirect => Vec::new(),
            Capture::Ports => {
                let api = Api::<Service>::namespaced(self.client.clone(), &gate.key.namespace);
                let services = call("list Services", api.list(&ListParams::default())).await?;
                let exposes = |service: &&Service| pods.iter().any(|pod| reaches(service, pod, &guarded_ports));
                services.iter().filter(exposes).map(ResourceExt::name_any).take(MAX_NAMED).collect()
            }
        };
        let fingerprint = Some(self.settings.sidecar.fingerprint(spec));
        let named = |test: &dyn Fn(&Summary) -> bool| {
            pods.iter().filter(|pod| test(pod)).map(|pod| pod.name.clone()).take(MAX_NAMED).collect()
        };
        let declared: BTreeSet<u16> = pods.iter().flat_map(|pod| &pod.ports).map(|(port, _)| *port).collect();
        Ok(Survey {
            pods: Some(GatePods {
                guarded: pods.iter().filter(|pod| pod.has_sidecar).count() as i32,
                unguarded: named(&|pod| !pod.has_sidecar),
                outdated: named(&|pod| pod.has_sidecar && pod.fingerprint != fingerprint),
            }),
            unguarded_ports: declared.into_iter().filter(|port| !guarded_ports.contains(port)).collect(),
            exposed_by,
        })
    }

    async fn protect_remains(&self, gate: &Key) -> Result<(), Fault> {
        self.keep_network_policy_for_pods(gate).await
    }

    fn remains(&self, namespace: Option<&str>) -> Vec<Key> {
        self.network_policies.gates(namespace).into_iter().chain(self.pods.gates_under_ports(namespace)).collect()
    }
}

impl Cluster {
    pub(super) async fn check_capture(&self, namespace: &str, spec: &GateSpec) -> Result<(), Fault> {
        if spec.capture == Capture::Ports {
            return Ok(());
        }
        let found =
            call("read the namespace", Api::<Namespace>::all(self.client.clone()).get_metadata(namespace)).await?;
        match found.labels().get("pod-security.kubernetes.io/enforce").filter(|level| *level != "privileged") {
            Some(level) => Err(Reason::CaptureForbidden.because(format!(
                "the namespace enforces {level}, which forbids the NET_ADMIN that capture: Redirect needs. Choose capture: Ports"
            ))),
            None => Ok(()),
        }
    }

    /// The namespace's Gates share it. Each adds its own owner reference, so it goes with the last of them.
    async fn keep_roots(&self, gate: &Object) -> Result<(), Fault> {
        let keys = self.keys.borrow().clone().ok_or_else(|| Reason::Unavailable.because("there is no CA yet"))?;
        let api = Api::<ConfigMap>::namespaced(self.client.clone(), &gate.key.namespace);
        let is_current = |found: ConfigMap| {
            found.owner_references().iter().any(|owner| owner.uid == gate.uid)
                && found.data.is_some_and(|data| data.get("ca.crt") == Some(&keys.roots))
        };
        if call("read the ConfigMap of roots", api.get_opt(ROOTS_CONFIG_MAP)).await?.is_some_and(is_current) {
            return Ok(());
        }
        let wanted = Patch::Apply(json!({
            "apiVersion": "v1",
            "kind": "ConfigMap",
            "metadata": owned_by(gate, ROOTS_CONFIG_MAP),
            "data": {"ca.crt": keys.roots},
        }));
        let params = PatchParams::apply(&format!("{MANAGER}/{}", gate.key.name)).force();
        call("write the ConfigMap of roots", api.patch(ROOTS_CONFIG_MAP, &params, &wanted)).await.map(drop)
    }
}

fn owned_by(gate: &Object, name: &str) -> Value {
    json!({"name": name, "labels": {"app.kubernetes.io/managed-by": MANAGER}, "ownerReferences": [gate.owner_reference()]})
}

fn reaches(service: &Service, pod: &Summary, guarded: &[u16]) -> bool {
    let Some((spec, selector)) = service.spec.as_ref().and_then(|spec| Some((spec, spec.selector.as_ref()?))) else {
        return false;
    };
    let target = |port: &k8s_openapi::api::core::v1::ServicePort| match &port.target_port {
        Some(IntOrString::String(name)) => {
            pod.ports.iter().find(|(_, own)| own.as_ref() == Some(name)).map(|(port, _)| *port)
        }
        Some(IntOrString::Int(number)) => (*number).try_into().ok(),
        None => port.port.try_into().ok(),
    };
    selector.iter().all(|(label, value)| pod.labels.get(label) == Some(value))
        && spec.ports.iter().flatten().filter_map(target).any(|port| guarded.contains(&port))
}
