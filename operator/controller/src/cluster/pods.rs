//! A cache of the pods that carry a Gate's label, reduced to what the Gate's status and NetworkPolicy need.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{Container, Pod};
use kube::ResourceExt;
use kube::runtime::watcher;
use wicket_authority::ResourceKind;

use super::injection::{CAPTURE, FINGERPRINT, SIDECAR};
use crate::schema::is_object_name;
use crate::{Error, Event, Key, Reason};

/// An annotation by which a pod promises that its application listens on loopback alone.
pub const LOOPBACK_ONLY: &str = "wicket.auth/loopback-only";

#[derive(Clone, Debug, PartialEq)]
pub struct PodSummary {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    pub has_sidecar: bool,
    /// Whether it was injected under `capture: Redirect`.
    pub is_redirected: bool,
    /// Whether it has been deleted but is still running.
    pub is_terminating: bool,
    pub is_loopback_only: bool,
    pub created: Option<Timestamp>,
    pub fingerprint: Option<String>,
    /// The application's TCP ports, with their names.
    pub ports: Vec<(u16, Option<String>)>,
}

impl PodSummary {
    pub fn captures_ports(&self) -> bool {
        self.has_sidecar && !self.is_redirected
    }

    /// Whether nothing else keeps other pods from the application's own port.
    pub fn relies_on_network_policy(&self) -> bool {
        self.captures_ports() && !self.is_loopback_only
    }
}

/// By namespace, then by name.
type ByNamespace = HashMap<String, BTreeMap<String, PodSummary>>;

#[derive(Default)]
pub struct PodCache(Mutex<PodLists>);

#[derive(Default)]
struct PodLists {
    /// `None` until the first complete list has arrived.
    current: Option<ByNamespace>,
    /// The list that the watch is receiving, which replaces `current` once it is complete.
    relisting: ByNamespace,
}

impl PodCache {
    /// The Gate's pods, except those that are terminating.
    pub fn active(&self, gate: &Key) -> Result<Vec<PodSummary>, Error> {
        Ok(self.running(gate)?.into_iter().filter(|pod| !pod.is_terminating).collect())
    }

    /// The Gate's pods, including those that are terminating.
    pub fn running(&self, gate: &Key) -> Result<Vec<PodSummary>, Error> {
        self.matching(&gate.namespace, |pod| pod.labels.get(wicket_crds::GATE_LABEL) == Some(&gate.name))
    }

    pub fn in_namespace(&self, namespace: &str) -> Result<Vec<PodSummary>, Error> {
        self.matching(namespace, |_| true)
    }

    fn matching(&self, namespace: &str, is_wanted: impl Fn(&PodSummary) -> bool) -> Result<Vec<PodSummary>, Error> {
        let lists = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let current =
            lists.current.as_ref().ok_or_else(|| Reason::Unavailable.because("no list of pods has arrived yet"))?;
        let pods = current.get(namespace).into_iter().flat_map(BTreeMap::values);
        Ok(pods.filter(|pod| is_wanted(pod)).cloned().collect())
    }

    /// The Gates, existing or not, that have a pod injected under `capture: Ports`.
    pub fn gates_capturing_ports(&self, only: Option<&str>) -> HashSet<Key> {
        let lists = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut gates = HashSet::new();
        for (namespace, pods) in lists.current.iter().flatten() {
            if only.is_some_and(|only| only != namespace) {
                continue;
            }
            let names = pods
                .values()
                .filter(|pod| pod.captures_ports())
                .filter_map(|pod| pod.labels.get(wicket_crds::GATE_LABEL));
            gates.extend(
                names.filter(|name| is_object_name(name)).map(|name| Key::new(ResourceKind::Gate, namespace, name)),
            );
        }
        gates
    }

    pub fn apply_event(&self, event: watcher::Event<Pod>) -> Option<Event> {
        let mut lists = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (pod, summary) = match event {
            watcher::Event::Init => {
                lists.relisting.clear();
                return None;
            }
            watcher::Event::InitApply(pod) => {
                lists.relisting.entry(pod.namespace()?).or_default().insert(pod.name_any(), summarise(&pod)?);
                return None;
            }
            watcher::Event::InitDone => {
                lists.current = Some(std::mem::take(&mut lists.relisting));
                return Some(Event::WorkloadsChanged { namespace: None });
            }
            watcher::Event::Apply(pod) => (pod.metadata.clone(), summarise(&pod)),
            watcher::Event::Delete(pod) => (pod.metadata, None),
        };
        let in_namespace = lists.current.as_mut()?.entry(pod.namespace.clone()?).or_default();
        let before = match summary.clone() {
            Some(summary) => in_namespace.insert(pod.name?, summary),
            None => in_namespace.remove(&pod.name?),
        };
        (before != summary).then_some(Event::WorkloadsChanged { namespace: pod.namespace })
    }
}

/// Returns `None` for a pod that has finished.
pub fn summarise(pod: &Pod) -> Option<PodSummary> {
    let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
    if matches!(phase, Some("Succeeded" | "Failed")) {
        return None;
    }
    let spec = pod.spec.as_ref()?;
    let (sidecars, others): (Vec<&Container>, Vec<_>) =
        spec.init_containers.iter().flatten().partition(|container| container.name == SIDECAR);
    let is_redirected = others.iter().any(|container| container.name == CAPTURE);
    let ports = spec.containers.iter().chain(others).flat_map(|container| container.ports.iter().flatten());
    let ports = ports.filter(|port| port.protocol.as_deref().is_none_or(|protocol| protocol == "TCP"));
    Some(PodSummary {
        name: pod.name_any(),
        labels: pod.labels().clone(),
        has_sidecar: !sidecars.is_empty(),
        is_redirected,
        is_terminating: pod.metadata.deletion_timestamp.is_some(),
        is_loopback_only: pod.annotations().get(LOOPBACK_ONLY).is_some_and(|value| value == "true"),
        created: pod.creation_timestamp().map(|time| time.0),
        fingerprint: pod.annotations().get(FINGERPRINT).cloned(),
        ports: ports.filter_map(|port| Some((port.container_port.try_into().ok()?, port.name.clone()))).collect(),
    })
}
