//! A Deployment, StatefulSet or DaemonSet, as read from the cluster. No I/O.

use std::fmt;
use std::str::FromStr;

use serde_json::Value;
use wicket_crds::GATE_LABEL;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WorkloadKind {
    Deployment,
    StatefulSet,
    DaemonSet,
}

impl WorkloadKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Deployment => "Deployment",
            Self::StatefulSet => "StatefulSet",
            Self::DaemonSet => "DaemonSet",
        }
    }
}

/// As kubectl writes it: `deployment/NAME`.
#[derive(Clone, Debug, PartialEq)]
pub struct WorkloadName {
    pub kind: WorkloadKind,
    pub name: String,
}

impl FromStr for WorkloadName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let usage = "must be deployment/NAME, statefulset/NAME or daemonset/NAME";
        let (kind, name) = text.split_once('/').filter(|(_, name)| is_name(name)).ok_or(usage)?;
        let kind = match kind.to_ascii_lowercase().trim_end_matches(".apps") {
            "deployment" | "deployments" | "deploy" => WorkloadKind::Deployment,
            "statefulset" | "statefulsets" | "sts" => WorkloadKind::StatefulSet,
            "daemonset" | "daemonsets" | "ds" => WorkloadKind::DaemonSet,
            _ => return Err(usage),
        };
        Ok(Self { kind, name: name.to_owned() })
    }
}

impl fmt::Display for WorkloadName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.kind.as_str().to_ascii_lowercase(), self.name)
    }
}

/// Whether it can name a resource, and so is safe in the API's addresses.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'))
}

#[derive(Clone)]
pub struct Workload {
    pub name: WorkloadName,
    pub object: Value,
}

/// A TCP port that one of a pod's containers declares.
pub struct ContainerPort<'a> {
    pub container: &'a str,
    pub number: u16,
    pub name: Option<&'a str>,
}

impl Workload {
    pub fn template(&self) -> &Value {
        &self.object["spec"]["template"]
    }

    pub fn gate(&self) -> Option<&str> {
        gate_of(self.template())
    }

    pub fn is_selected_by(&self, service: &Value) -> bool {
        selects(service, self.template())
    }

    pub fn owns(&self, pod: &Value) -> bool {
        let (kind, name) = match (self.name.kind, pod["metadata"]["labels"]["pod-template-hash"].as_str()) {
            (WorkloadKind::Deployment, Some(hash)) => ("ReplicaSet", format!("{}-{hash}", self.name.name)),
            (kind, _) => (kind.as_str(), self.name.name.clone()),
        };
        items(&pod["metadata"]["ownerReferences"]).any(|owner| owner["kind"] == kind && owner["name"] == name)
    }

    pub fn wanted_pods(&self) -> usize {
        let wanted = match self.name.kind {
            WorkloadKind::DaemonSet => &self.object["status"]["desiredNumberScheduled"],
            _ => &self.object["spec"]["replicas"],
        };
        wanted.as_u64().unwrap_or(0) as usize
    }

    /// Whether an old pod is stopped before its successor is made.
    pub fn stops_pods_first(&self) -> bool {
        self.name.kind != WorkloadKind::Deployment || self.object["spec"]["strategy"]["type"] == "Recreate"
    }

    /// Why a change to its template does not reach all its pods by itself.
    pub fn why_no_rollout(&self) -> Option<&'static str> {
        let (spec, strategy) = (&self.object["spec"], &self.object["spec"]["updateStrategy"]);
        if spec["paused"] == true {
            Some("it is paused")
        } else if strategy["type"] == "OnDelete" {
            Some("its updateStrategy is OnDelete")
        } else if strategy["rollingUpdate"]["partition"].as_u64().is_some_and(|partition| partition > 0) {
            Some("its updateStrategy has a partition")
        } else {
            None
        }
    }
}

/// `pod` may be a template for pods.
pub fn selects(service: &Value, pod: &Value) -> bool {
    let selector = service["spec"]["selector"].as_object().filter(|selector| !selector.is_empty());
    selector.is_some_and(|selector| selector.iter().all(|(label, value)| pod["metadata"]["labels"][label] == *value))
}

/// Of a pod, or of a template for pods.
pub fn gate_of(pod: &Value) -> Option<&str> {
    pod["metadata"]["labels"][GATE_LABEL].as_str()
}

/// Of a pod, or of a template for pods.
pub fn ports_of(pod: &Value) -> Vec<ContainerPort<'_>> {
    let mut ports = Vec::new();
    for container in items(&pod["spec"]["containers"]) {
        for port in items(&container["ports"]).filter(|port| is_tcp(port)) {
            let (container, name) = (container["name"].as_str().unwrap_or_default(), port["name"].as_str());
            ports.extend(port_number(&port["containerPort"]).map(|number| ContainerPort { container, number, name }));
        }
    }
    ports
}

/// Whether a Service that uses this name for its port reaches the pod. Injection moves the name to the sidecar.
pub fn serves_port_name(pod: &Value, name: &str) -> bool {
    gate_of(pod).is_some() || ports_of(pod).iter().any(|port| port.name == Some(name))
}

pub fn is_tcp(port: &Value) -> bool {
    port["protocol"].as_str().is_none_or(|protocol| protocol == "TCP")
}

pub fn port_number(port: &Value) -> Option<u16> {
    port.as_u64()?.try_into().ok()
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn name_of(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap_or_default()
}
