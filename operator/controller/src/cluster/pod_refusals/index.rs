//! The workloads that have failed to create a pod, from ReplicaSets' conditions and from Events.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::ReplicaSet;
use k8s_openapi::api::core::v1::Event as KubeEvent;
use kube::ResourceExt;
use kube::runtime::watcher;

use crate::Event;

const MAX_MESSAGE_BYTES: usize = 1000;

#[derive(Clone, PartialEq)]
pub struct Refusal {
    pub kind: String,
    pub name: String,
    pub at: Timestamp,
    pub message: String,
}

#[derive(Default)]
pub struct RefusalIndex {
    /// Each with the name of its Gate.
    replica_sets: ByNamespace<(String, Refusal)>,
    /// Only a ReplicaSet has a condition for this. The other kinds of workload report it by an Event alone.
    events: ByNamespace<Refusal>,
}

impl RefusalIndex {
    pub fn of_replica_sets(&self, namespace: &str, gate: &str) -> Vec<Refusal> {
        let found = self.replica_sets.list(namespace).into_iter();
        found.filter(|(labelled, _)| labelled == gate).map(|(_, refusal)| refusal).collect()
    }

    /// The latest for each workload, newest first.
    pub fn of_events(&self, namespace: &str) -> Vec<Refusal> {
        let mut refusals = self.events.list(namespace);
        refusals.sort_by_key(|refusal| std::cmp::Reverse(refusal.at));
        let mut seen = std::collections::HashSet::new();
        refusals.retain(|refusal| seen.insert((refusal.kind.clone(), refusal.name.clone())));
        refusals
    }

    pub fn apply_replica_set(&self, event: watcher::Event<ReplicaSet>) -> Option<Event> {
        self.replica_sets.apply(event, |replica_set| {
            let status = replica_set.status.as_ref()?;
            let is_short = status.replicas < replica_set.spec.as_ref()?.replicas?;
            let mut conditions = status.conditions.iter().flatten();
            let failure =
                conditions.find(|condition| is_short && condition.reason.as_deref() == Some("FailedCreate"))?;
            let refusal = Refusal {
                kind: "ReplicaSet".to_owned(),
                name: replica_set.name_any(),
                at: failure.last_transition_time.as_ref()?.0,
                message: cause(failure.message.as_ref()?),
            };
            Some((replica_set.labels().get(wicket_crds::GATE_LABEL)?.clone(), refusal))
        })
    }

    pub fn apply_failure(&self, event: watcher::Event<KubeEvent>) -> Option<Event> {
        self.events.apply(event, |failure| {
            let last_seen = failure.series.as_ref().and_then(|series| Some(series.last_observed_time.as_ref()?.0));
            let written = failure.last_timestamp.as_ref().or(failure.metadata.creation_timestamp.as_ref());
            Some(Refusal {
                kind: failure.involved_object.kind.clone()?,
                name: failure.involved_object.name.clone()?,
                at: last_seen.or(written.map(|time| time.0))?,
                message: cause(failure.message.as_ref()?),
            })
        })
    }
}

/// Leaves out the pod's name, which is another at each try.
fn cause(message: &str) -> String {
    let cause = message.split_once(" is forbidden: ").map_or(message, |(_, cause)| cause);
    cause[..cause.floor_char_boundary(MAX_MESSAGE_BYTES)].to_owned()
}

/// What is kept of some watched objects: by namespace, then by name.
struct ByNamespace<T>(Mutex<HashMap<String, BTreeMap<String, T>>>);

impl<T> Default for ByNamespace<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone + PartialEq> ByNamespace<T> {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, BTreeMap<String, T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn list(&self, namespace: &str) -> Vec<T> {
        self.lock().get(namespace).into_iter().flat_map(BTreeMap::values).cloned().collect()
    }

    fn apply<K: ResourceExt>(&self, event: watcher::Event<K>, read: impl Fn(&K) -> Option<T>) -> Option<Event> {
        let (kept, object) = match event {
            watcher::Event::Init => {
                self.lock().clear();
                return None;
            }
            watcher::Event::InitDone => return Some(Event::WorkloadsChanged { namespace: None }),
            watcher::Event::InitApply(object) | watcher::Event::Apply(object) => (read(&object), object),
            watcher::Event::Delete(object) => (None, object),
        };
        let (mut all, namespace) = (self.lock(), object.namespace()?);
        let in_namespace = all.entry(namespace.clone()).or_default();
        let before = match kept.clone() {
            Some(kept) => in_namespace.insert(object.name_any(), kept),
            None => in_namespace.remove(&object.name_any()),
        };
        if in_namespace.is_empty() {
            all.remove(&namespace);
        }
        (before != kept).then_some(Event::WorkloadsChanged { namespace: Some(namespace) })
    }
}
