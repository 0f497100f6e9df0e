//! The NetworkPolicy that closes the application's port under `capture: Ports`.
//!
//! It lasts while the Gate asks for it or a pod relies on it. So it has no owner reference, by which it would go with
//! the Gate, and the operator deletes it.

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
use super::pods::{Summary, summarise};
use super::{Cluster, MANAGER, call, fetch};
use crate::convert::via_json;
use crate::{Event, Fault, Key, Reason};

const NAME_PREFIX: &str = "wicket-";
const MANAGED_BY: &str = "app.kubernetes.io/managed-by";

/// The Gates, existing or not, that have a policy.
#[derive(Default)]
pub struct Known(Mutex<HashSet<Key>>);

impl Known {
    fn lock(&self) -> MutexGuard<'_, HashSet<Key>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn gates(&self, namespace: Option<&str>) -> Vec<Key> {
        self.lock().iter().filter(|gate| namespace.is_none_or(|wanted| wanted == gate.namespace)).cloned().collect()
    }

    pub fn follow(&self, event: watcher::Event<PartialObjectMeta<NetworkPolicy>>) -> Option<Event> {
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
struct Stored {
    api: Api<NetworkPolicy>,
    name: String,
    found: Option<NetworkPolicy>,
}

impl Cluster {
    pub(super) async fn keep_network_policy(&self, gate: &Key, spec: &GateSpec) -> Result<(), Fault> {
        let stored = self.stored_policy(gate).await?;
        if spec.capture == Capture::Redirect {
            return self.wind_down(gate, &stored, ingress(spec)).await;
        }
        if stored.is_foreign() {
            let message = format!("the NetworkPolicy {} exists, and Wicket did not make it", stored.name);
            return Err(Reason::Conflict.because(message));
        }
        stored.write(all_pods(gate), ingress(spec)).await
    }

    /// For a Gate that is gone or cannot be read. Its sidecars refuse everyone, so a new policy admits nobody.
    pub(super) async fn keep_network_policy_for_pods(&self, gate: &Key) -> Result<(), Fault> {
        let stored = self.stored_policy(gate).await?;
        // Read afresh, since a Gate's pods and policy can be seen before it is.
        let asks_for_it = fetch(&self.client, gate).await?.is_some_and(|gate| gate.spec["capture"] == "Ports");
        match stored.ingress() {
            Some(ingress) if asks_for_it && !stored.is_foreign() => stored.write(all_pods(gate), ingress).await,
            _ => self.wind_down(gate, &stored, Value::Null).await,
        }
    }

    /// Keeps the policy, admitting whom it did, until the last pod that relies on it has gone.
    async fn wind_down(&self, gate: &Key, stored: &Stored, ingress_if_new: Value) -> Result<(), Fault> {
        if stored.is_foreign() {
            return Ok(());
        }
        let pods = self.pods.running(gate)?;
        match stored.ingress() {
            None if pods.iter().any(Summary::is_under_ports) => stored.write(older_pods(gate), ingress_if_new).await,
            None => Ok(()),
            // The watch may not have shown a pod that was admitted just before the change.
            Some(ingress) if has_open_port(&pods) || has_open_port(&self.list_pods(gate).await?) => {
                stored.write(older_pods(gate), ingress).await
            }
            Some(_) => stored.delete().await,
        }
    }

    async fn stored_policy(&self, gate: &Key) -> Result<Stored, Fault> {
        let (api, name) =
            (Api::namespaced(self.client.clone(), &gate.namespace), format!("{NAME_PREFIX}{}", gate.name));
        let found = call("read the NetworkPolicy", api.get_opt(&name)).await?;
        Ok(Stored { api, name, found })
    }

    async fn list_pods(&self, gate: &Key) -> Result<Vec<Summary>, Fault> {
        let api = Api::<Pod>::namespaced(self.client.clone(), &gate.namespace);
        let params = ListParams::default().labels(&format!("{GATE_LABEL}={}", gate.name));
        Ok(call("list pods", api.list(&params)).await?.iter().filter_map(summarise).collect())
    }
}

impl Stored {
    fn is_foreign(&self) -> bool {
        self.found.as_ref().is_some_and(|found| found.labels().get(MANAGED_BY).is_none_or(|by| by != MANAGER))
    }

    fn ingress(&self) -> Option<Value> {
        self.found.as_ref().map(|found| json!(found.spec)["ingress"].take())
    }

    /// Rules that the API server refuses must leave neither no policy nor an earlier, wider one.
    async fn write(&self, pods: Value, ingress: Value) -> Result<(), Fault> {
        let spec =
            |ingress: Value| via_json(&json!({"podSelector": pods, "policyTypes": ["Ingress"], "ingress": ingress}));
        match self.put(spec(ingress)).await {
            Err(fault) if fault.reason == Reason::Invalid => self.put(spec(Value::Null)).await.and(Err(fault)),
            written => written,
        }
    }

    async fn put(&self, spec: NetworkPolicySpec) -> Result<(), Fault> {
        let Some(found) = &self.found else {
            let policy =
                via_json(&json!({"metadata": {"name": self.name, "labels": {MANAGED_BY: MANAGER}}, "spec": spec}));
            let params = PostParams { field_manager: Some(MANAGER.to_owned()), ..PostParams::default() };
            return call("create the NetworkPolicy", self.api.create(&params, &policy)).await.map(drop);
        };
        if found.spec.as_ref() == Some(&spec) && found.owner_references().is_empty() {
            return Ok(());
        }
        let patch = Patch::<()>::Json(via_json(&json!([
            {"op": "replace", "path": "/metadata/resourceVersion", "value": found.resource_version()},
            {"op": "add", "path": "/metadata/ownerReferences", "value": []},
            {"op": "add", "path": "/spec", "value": spec},
        ])));
        call("write the NetworkPolicy", self.api.patch(&self.name, &PatchParams::apply(MANAGER), &patch))
            .await
            .map(drop)
    }

    async fn delete(&self) -> Result<(), Fault> {
        let Some(found) = &self.found else { return Ok(()) };
        let unchanged = Preconditions { uid: found.uid(), resource_version: found.resource_version() };
        let params = DeleteParams::default().preconditions(unchanged);
        match call("delete the NetworkPolicy", self.api.delete(&self.name, &params)).await {
            Err(fault) if fault.reason != Reason::NotFound => Err(fault),
            _ => Ok(()),
        }
    }
}

fn has_open_port(pods: &[Summary]) -> bool {
    pods.iter().any(|pod| !pod.is_redirected)
}

fn all_pods(gate: &Key) -> Value {
    json!({"matchLabels": {GATE_LABEL: gate.name}})
}

/// A redirected pod is reached at the application's own port, which the policy would close in mid-rollout.
fn older_pods(gate: &Key) -> Value {
    let mut selector = all_pods(gate);
    selector["matchExpressions"] = json!([{"key": REDIRECTED_LABEL, "operator": "DoesNotExist"}]);
    selector
}

/// Policies only add up, so allowing the pods' other ports here would undo a namespace's default deny.
fn ingress(spec: &GateSpec) -> Value {
    let ports = [PROXY_PORT, ADMIN_PORT].map(|port| json!({"protocol": "TCP", "port": port}));
    match &spec.network_policy {
        None => json!([{"ports": ports}]),
        // To Kubernetes an empty `from` is everyone, and no rule is nobody.
        Some(policy) if policy.from.is_empty() => Value::Null,
        Some(policy) => json!([{"from": policy.from, "ports": ports}]),
    }
}
