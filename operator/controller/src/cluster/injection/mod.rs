//! Puts the sidecar into a pod. It decides from the pod's spec alone, and a second pass changes nothing.

mod application;
mod containers;
mod json;
mod moved;
#[cfg(test)]
mod tests;

use serde_json::{Value, json};
use wicket_authority::digest_of;
use wicket_crds::{Capture, GateSpec, SidecarResources};
use wicket_link::GateKey;

use self::json::{covers, items, list, named, put};
use self::moved::Moved;
use crate::{Fault, Reason};

pub const SIDECAR: &str = "wicket-sidecar";
pub const CAPTURE: &str = "wicket-capture";
pub const PROXY_PORT: u16 = 4180;
pub const ADMIN_PORT: u16 = 4181;
/// The pod's annotation that tells whether it was injected for the present settings.
pub const FINGERPRINT: &str = "wicket.auth/injected";
/// Marks a pod under `capture: Redirect`, so that a NetworkPolicy kept for older pods can leave it out.
pub const REDIRECTED_LABEL: &str = "wicket.auth/redirected";

#[derive(Clone, Debug, Default)]
pub struct SidecarSettings {
    pub image: String,
    pub pull_policy: String,
    /// Names of Secrets in the pod's own namespace.
    pub pull_secrets: Vec<String>,
    pub resources: SidecarResources,
    pub access_log: bool,
}

impl SidecarSettings {
    /// Covers whatever running sidecars cannot take up.
    pub fn fingerprint(&self, gate: &GateSpec) -> String {
        let mut ports = gate.ports();
        ports.sort_unstable();
        let fixed = json!([self.image, ports, gate.capture, gate.tls, self.resources(gate), self.logs_access(gate)]);
        digest_of(&fixed.to_string()).to_string()[..16].to_owned()
    }

    fn resources<'a>(&'a self, gate: &'a GateSpec) -> &'a SidecarResources {
        gate.sidecar.as_ref().and_then(|sidecar| sidecar.resources.as_ref()).unwrap_or(&self.resources)
    }

    fn logs_access(&self, gate: &GateSpec) -> bool {
        gate.sidecar.as_ref().and_then(|sidecar| sidecar.access_log).unwrap_or(self.access_log)
    }
}

pub struct Injection<'a> {
    pub gate: GateKey,
    pub spec: GateSpec,
    pub settings: &'a SidecarSettings,
    pub operator_url: String,
}

pub fn check_ports(gate: &GateSpec) -> Result<(), Fault> {
    match gate.ports().into_iter().find(|port| [PROXY_PORT, ADMIN_PORT].contains(port)) {
        Some(port) => {
            Err(Reason::Invalid.because(format!("spec.port: {port} is the sidecar's own: move the application")))
        }
        None => Ok(()),
    }
}

impl Injection<'_> {
    /// Gives warnings.
    pub fn apply(&self, pod: &mut Value) -> Result<Vec<String>, Fault> {
        self.check(&pod["spec"])?;
        let spec = &mut pod["spec"];
        let mut moved = named(&spec["initContainers"], SIDECAR).map(Moved::recorded_in).unwrap_or_default();
        let warnings = application::adapt(spec, &self.spec, &mut moved);
        let (sidecar, capture) = (self.sidecar(spec, &moved), self.capture());
        if capture.is_none() {
            list(spec, "initContainers").retain(|container| container["name"] != CAPTURE);
        }
        // Each goes to the front, so the redirect is in place before anything of the pod's own starts.
        for container in [Some(sidecar), capture].into_iter().flatten() {
            put(list(spec, "initContainers"), container, 0);
        }
        for volume in self.volumes() {
            let volumes = list(spec, "volumes");
            put(volumes, volume, volumes.len());
        }
        for name in &self.settings.pull_secrets {
            put(list(spec, "imagePullSecrets"), json!({"name": name}), 0);
        }
        let marks = json!({
            "annotations": {FINGERPRINT: self.settings.fingerprint(&self.spec)},
            "labels": {REDIRECTED_LABEL: (self.spec.capture == Capture::Redirect).then_some("true")},
        });
        json_patch::merge(pod, &json!({"metadata": marks}));
        Ok(warnings)
    }

    /// Others may adjust the containers' resources, probes and registry, but not what they run.
    pub fn verify(&self, pod: &Value) -> Result<(), Fault> {
        let spec = &pod["spec"];
        self.check(spec)?;
        let damaged = |name: &str, how: &str| {
            Reason::Conflict
                .because(format!("{name} {how}: another webhook has changed the pod, or Wicket's did not run"))
        };
        if self.spec.capture == Capture::Ports && !pod["metadata"]["labels"][REDIRECTED_LABEL].is_null() {
            return Err(damaged(&format!("the label {REDIRECTED_LABEL}"), "is not for capture: Ports"));
        }
        let unqualified = |image: &Value| image.as_str()?.rsplit('/').next()?.split('@').next().map(str::to_owned);
        for wanted in [Some(self.sidecar(spec, &Moved::default())), self.capture()].into_iter().flatten() {
            let name = wanted["name"].as_str().unwrap_or_default();
            let found = named(&spec["initContainers"], name).ok_or_else(|| damaged(name, "is missing"))?;
            if let Some(field) =
                ["command", "args", "restartPolicy"].into_iter().find(|field| found[field] != wanted[field])
            {
                return Err(damaged(name, &format!("has another {field}")));
            }
            if unqualified(&found["image"]) != unqualified(&wanted["image"]) {
                return Err(damaged(name, "has another image"));
            }
        }
        match self.volumes().into_iter().find(|wanted| !items(&spec["volumes"]).any(|found| covers(found, wanted))) {
            Some(volume) => Err(damaged(&format!("the volume {}", volume["name"]), "is not as injected")),
            None => Ok(()),
        }
    }

    fn check(&self, spec: &Value) -> Result<(), Fault> {
        let refuse = |message: String| Err(Reason::NotAllowed.because(message));
        check_ports(&self.spec)?;
        if !spec.is_object() || spec["hostNetwork"] == true {
            return refuse("a pod with hostNetwork cannot be guarded, since its ports are the node's".to_owned());
        }
        if spec["os"]["name"] == "windows" {
            return refuse("the sidecar runs on Linux only".to_owned());
        }
        let containers =
            items(&spec["containers"]).chain(items(&spec["initContainers"]).filter(|container| !is_ours(container)));
        for port in containers.flat_map(|container| items(&container["ports"])).filter(|port| is_tcp(port)) {
            let number = &port["containerPort"];
            if *number == PROXY_PORT || *number == ADMIN_PORT || port["name"] == "wicket" {
                return refuse(format!(
                    "port {number} clashes with the sidecar's: {PROXY_PORT}, named wicket, and {ADMIN_PORT}"
                ));
            }
            if port["hostPort"].as_u64().unwrap_or(0) > 0 && self.spec.ports().iter().any(|guarded| number == guarded) {
                return refuse(format!("port {number} is guarded, so it cannot have a hostPort"));
            }
        }
        Ok(())
    }

    fn capture(&self) -> Option<Value> {
        (self.spec.capture == Capture::Redirect).then(|| self.capture_container())
    }
}

fn is_ours(container: &Value) -> bool {
    container["name"] == SIDECAR || container["name"] == CAPTURE
}

fn is_tcp(port: &Value) -> bool {
    port["protocol"].as_str().is_none_or(|protocol| protocol == "TCP")
}
