//! The NetworkPolicy that closes the application's port under `capture: Ports`.
//!
//! It must exist while the Gate asks for it or a pod relies on it. An owner reference would delete it with the Gate, so
//! it has none, and the operator deletes it.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use k8s_openapi::api::core::v1::Pod;
use k8s_openapi::api::networking::v1::{NetworkPolicy, NetworkPolicySpec};
use kube::api::{DeleteParams, ListParams, Patch, PatchParams, PostParams, Preconditions};
use kube::core::PartialObjectMeta;
use kube::runtime::watcher;
use kube::{Api, ResourceExt};
use serde_json::{Value, json};
use wicket_authority::ResourceKind;
use wicket_crds::{Capture, GATE_LABEL, GateSpec};

use super::injection::{ADMIN_PORT, PROXY_PORT, REDIRECTED_LABEL};
use super::pods::{PodSummary, summarise};
use super::{Cluster, MANAGER, call_api, fetch};
use crate::convert::via_json;
use crate::{Error, Event, Key, Reason};

const NAME_PREFIX: &str = "wicket-";
const MANAGED_BY: &str = "app.kubernetes.io/managed-by";

/// The Gates, existing or not, that have a policy.
#[derive(Default)]
pub struct PolicyIndex(Mutex<HashSet<Key>>);

impl PolicyIndex {
    fn lock(&self) -> MutexGuard<'_, HashSet<Key>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn gates(&self, namespace: Option<&str>) -> Vec<Key> {
        self.lock().iter().filter(|gate| namespace.is_none_or(|wanted| wanted == gate.namespace)).cloned().collect()
    }

    pub fn apply_event(&self, event: watcher::Event<PartialObjectMeta<NetworkPolicy>>) -> Option<Event> {
        let (policy, exists) = match event {
            watcher::Event::Init => {
                self.lock().clear();
                return None;
            }
            watcher::Event::InitDone => return Some(Event::WorkloadsChanged { namespace: None }),
            watcher::Event::InitApply(policy) | watcher::Event::Apply(policy) => (policy, true),
            watcher::Event::Delete(policy) => (policy, false),
        };
        let gate = Key::new(ResourceKind::Gate, &policy.namespace()?, policy.name_any().strip_prefix(NAME_PREFIX)?);
        match exists {
            true => self.lock().insert(gate),
            false => self.lock().remove(&gate),
        };
        Some(Event::WorkloadsChanged { namespace: policy.namespace() })
    }
}

/// A Gate's policy as it was just read.
struct GatePolicy {
    api: Api<NetworkPolicy>,
    name: String,
    found: Option<NetworkPolicy>,
}

impl Cluster {
    pub(super) async fn reconcile_network_policy(&self, gate: &Key, spec: &GateSpec) -> Result<(), Error> {
        let policy = self.read_policy(gate).await?;
        if spec.capture == Capture::Redirect {
            return self.phase_out_policy(gate, &policy, ingress(spec)).await;
        }
        if policy.is_foreign() {
            let message = format!("the NetworkPolicy {} exists, and Wicket did not make it", policy.name);
            return Err(Reason::Conflict.because(message));
        }
        policy.write(all_pods(gate), ingress(spec)).await
    }

    /// For a Gate that is deleted or invalid. Its sidecars refuse everyone, so a policy that is created here admits
    /// nobody.
    pub(super) async fn reconcile_orphaned_network_policy(&self, gate: &Key) -> Result<(), Error> {
        let policy = self.read_policy(gate).await?;
        // Read from the API server, since the watches may deliver a Gate's pods and policy before the Gate itself.
        let gate_needs_policy = fetch(&self.client, gate).await?.is_some_and(|gate| gate.spec["capture"] == "Ports");
        match policy.ingress() {
            Some(ingress) if gate_needs_policy && !policy.is_foreign() => policy.write(all_pods(gate), ingress).await,
            _ => self.phase_out_policy(gate, &policy, Value::Null).await,
        }
    }

    /// Keeps the policy, with its ingress rules unchanged, until the last pod that relies on it has gone. Then deletes
    /// it.
    async fn phase_out_policy(&self, gate: &Key, policy: &GatePolicy, ingress_if_new: Value) -> Result<(), Error> {
        if policy.is_foreign() {
            return Ok(());
        }
        let pods = self.pods.running(gate)?;
        match policy.ingress() {
            None if pods.iter().any(PodSummary::captures_ports) => {
                policy.write(unredirected_pods(gate), ingress_if_new).await
            }
            None => Ok(()),
            // The watch may not have shown a pod that was admitted just before the change.
            Some(ingress) if any_needs_policy(&pods) || any_needs_policy(&self.list_pods(gate).await?) => {
                policy.write(unredirected_pods(gate), ingress).await
            }
            Some(_) => policy.delete().await,
        }
    }

    async fn read_policy(&self, gate: &Key) -> Result<GatePolicy, Error> {
        let api = Api::namespaced(self.client.clone(), &gate.namespace);
        let name = format!("{NAME_PREFIX}{}", gate.name);
        let found = call_api("read the NetworkPolicy", api.get_opt(&name)).await?;
        Ok(GatePolicy { api, name, found })
    }

    async fn list_pods(&self, gate: &Key) -> Result<Vec<PodSummary>, Error> {
        let api = Api::<Pod>::namespaced(self.client.clone(), &gate.namespace);
        let params = ListParams::default().labels(&format!("{GATE_LABEL}={}", gate.name));
        Ok(call_api("list pods", api.list(&params)).await?.iter().filter_map(summarise).collect())
    }
}

impl GatePolicy {
    /// Whether a policy of this name exists that Wicket did not create.
    fn is_foreign(&self) -> bool {
        self.found.as_ref().is_some_and(|found| found.labels().get(MANAGED_BY).is_none_or(|by| by != MANAGER))
    }

    fn ingress(&self) -> Option<Value> {
        self.found.as_ref().map(|found| json!(found.spec)["ingress"].take())
    }

    /// If the API server rejects the rules, writes a policy that admits nobody. Otherwise the pods would be left with
    /// no policy, or with an earlier and wider one.
    async fn write(&self, pods: Value, ingress: Value) -> Result<(), Error> {
        let spec =
            |ingress: Value| via_json(&json!({"podSelector": pods, "policyTypes": ["Ingress"], "ingress": ingress}));
        match self.create_or_update(spec(ingress)).await {
            Err(error) if error.reason == Reason::Invalid => {
                self.create_or_update(spec(Value::Null)).await.and(Err(error))
            }
            written => written,
        }
    }

    async fn create_or_update(&self, spec: NetworkPolicySpec) -> Result<(), Error> {
        let Some(found) = &self.found else {
            let policy =
                via_json(&json!({"metadata": {"name": self.name, "labels": {MANAGED_BY: MANAGER}}, "spec": spec}));
            let params = PostParams { field_manager: Some(MANAGER.to_owned()), ..PostParams::default() };
            return call_api("create the NetworkPolicy", self.api.create(&params, &policy)).await.map(drop);
        };
        if found.spec.as_ref() == Some(&spec) && found.owner_references().is_empty() {
            return Ok(());
        }
        let patch = Patch::<()>::Json(via_json(&json!([
            {"op": "replace", "path": "/metadata/resourceVersion", "value": found.resource_version()},
            {"op": "add", "path": "/metadata/ownerReferences", "value": []},
            {"op": "add", "path": "/spec", "value": spec},
        ])));
        call_api("write the NetworkPolicy", self.api.patch(&self.name, &PatchParams::apply(MANAGER), &patch))
            .await
            .map(drop)
    }

    async fn delete(&self) -> Result<(), Error> {
        let Some(found) = &self.found else { return Ok(()) };
        let unchanged = Preconditions { uid: found.uid(), resource_version: found.resource_version() };
        let params = DeleteParams::default().preconditions(unchanged);
        match call_api("delete the NetworkPolicy", self.api.delete(&self.name, &params)).await {
            Err(error) if error.reason != Reason::NotFound => Err(error),
            _ => Ok(()),
        }
    }
}

fn any_needs_policy(pods: &[PodSummary]) -> bool {
    pods.iter().any(|pod| !pod.is_redirected)
}

fn all_pods(gate: &Key) -> Value {
    json!({"matchLabels": {GATE_LABEL: gate.name}})
}

/// Selects the Gate's pods except those under `capture: Redirect`. These are reached at the application's own port, so
/// the policy would cut them off during a rollout.
fn unredirected_pods(gate: &Key) -> Value {
    let mut selector = all_pods(gate);
    selector["matchExpressions"] = json!([{"key": REDIRECTED_LABEL, "operator": "DoesNotExist"}]);
    selector
}

/// Allows only the sidecar's ports. NetworkPolicies are additive, so allowing the pods' other ports here would undo a
/// namespace's default deny.
fn ingress(spec: &GateSpec) -> Value {
    let ports = [PROXY_PORT, ADMIN_PORT].map(|port| json!({"protocol": "TCP", "port": port}));
    match &spec.network_policy {
        None => json!([{"ports": ports}]),
        // In Kubernetes an empty `from` admits everyone, while having no rule admits nobody.
        Some(policy) if policy.from.is_empty() => Value::Null,
        Some(policy) => json!([{"from": policy.from, "ports": ports}]),
    }
}
