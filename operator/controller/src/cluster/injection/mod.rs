//! Injects the sidecar into a pod. Injection reads only the pod's spec, and is idempotent.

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

use self::json::{entries_of, find_named, is_superset, list_mut, upsert};
use self::moved::MovedToSidecar;
use crate::{Error, Reason};

pub const SIDECAR: &str = "wicket-sidecar";
pub const CAPTURE: &str = "wicket-capture";
pub const PROXY_PORT: u16 = 4180;
pub const ADMIN_PORT: u16 = 4181;
/// The annotation that holds the [`SidecarSettings::fingerprint`] with which a pod was injected.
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
    /// A digest of the settings that are fixed at injection. A pod with another fingerprint needs a restart.
    pub fn fingerprint(&self, gate: &GateSpec) -> String {
        let mut ports = gate.ports();
        ports.sort_unstable();
        let mut fixed_at_injection =
            json!([self.image, ports, gate.capture, gate.tls, self.resources(gate), self.logs_access(gate)]);
        if !has_memory_budget(gate) {
            fixed_at_injection = json!([fixed_at_injection, "no memory budget"]);
        }
        digest_of(&fixed_at_injection.to_string()).to_string()[..16].to_owned()
    }

    fn resources<'a>(&'a self, gate: &'a GateSpec) -> &'a SidecarResources {
        gate.sidecar.as_ref().and_then(|sidecar| sidecar.resources.as_ref()).unwrap_or(&self.resources)
    }

    fn logs_access(&self, gate: &GateSpec) -> bool {
        gate.sidecar.as_ref().and_then(|sidecar| sidecar.access_log).unwrap_or(self.access_log)
    }
}

fn has_memory_budget(gate: &GateSpec) -> bool {
    gate.sidecar.as_ref().and_then(|sidecar| sidecar.memory_budget).unwrap_or(true)
}

pub struct Injection<'a> {
    pub gate: GateKey,
    pub spec: GateSpec,
    pub settings: &'a SidecarSettings,
    pub operator_url: String,
}

pub fn check_ports(gate: &GateSpec) -> Result<(), Error> {
    match gate.ports().into_iter().find(|port| [PROXY_PORT, ADMIN_PORT].contains(port)) {
        Some(port) => {
            Err(Reason::Invalid.because(format!("spec.port: {port} is the sidecar's own: move the application")))
        }
        None => Ok(()),
    }
}

impl Injection<'_> {
    /// Injects into `pod`, and returns warnings for its author.
    pub fn apply(&self, pod: &mut Value) -> Result<Vec<String>, Error> {
        self.check_injectable(&pod["spec"])?;
        let spec = &mut pod["spec"];
        let mut moved =
            find_named(&spec["initContainers"], SIDECAR).map(MovedToSidecar::from_sidecar).unwrap_or_default();
        let warnings = application::adapt(spec, &self.spec, &mut moved);
        let (sidecar, capture) = (self.sidecar(spec, &moved), self.capture());
        if capture.is_none() {
            list_mut(spec, "initContainers").retain(|container| container["name"] != CAPTURE);
        }
        // Each is inserted at the front. The order is then capture, sidecar, the pod's own, so the redirect is in place
        // before any of the pod's own containers starts.
        for container in [Some(sidecar), capture].into_iter().flatten() {
            upsert(list_mut(spec, "initContainers"), container, 0);
        }
        for volume in self.volumes() {
            let volumes = list_mut(spec, "volumes");
            upsert(volumes, volume, volumes.len());
        }
        for name in &self.settings.pull_secrets {
            upsert(list_mut(spec, "imagePullSecrets"), json!({"name": name}), 0);
        }
        let metadata = json!({
            "annotations": {FINGERPRINT: self.settings.fingerprint(&self.spec)},
            "labels": {REDIRECTED_LABEL: (self.spec.capture == Capture::Redirect).then_some("true")},
        });
        json_patch::merge(pod, &json!({"metadata": metadata}));
        Ok(warnings)
    }

    /// Checks that the pod is still as injected. Other webhooks may change the containers' resources, probes and
    /// registry, but not what they run.
    pub fn verify(&self, pod: &Value) -> Result<(), Error> {
        let spec = &pod["spec"];
        self.check_injectable(spec)?;
        let tampered = |name: &str, how: &str| {
            Reason::Conflict
                .because(format!("{name} {how}: another webhook has changed the pod, or Wicket's did not run"))
        };
        if self.spec.capture == Capture::Ports && !pod["metadata"]["labels"][REDIRECTED_LABEL].is_null() {
            return Err(tampered(&format!("the label {REDIRECTED_LABEL}"), "is not for capture: Ports"));
        }

        for wanted in [Some(self.sidecar(spec, &MovedToSidecar::default())), self.capture()].into_iter().flatten() {
            let name = wanted["name"].as_str().unwrap_or_default();
            let found = find_named(&spec["initContainers"], name).ok_or_else(|| tampered(name, "is missing"))?;
            if let Some(field) =
                ["command", "args", "restartPolicy"].into_iter().find(|field| found[field] != wanted[field])
            {
                return Err(tampered(name, &format!("has another {field}")));
            }
            if image_name(&found["image"]) != image_name(&wanted["image"]) {
                return Err(tampered(name, "has another image"));
            }
        }
        match self
            .volumes()
            .into_iter()
            .find(|wanted| !entries_of(&spec["volumes"]).any(|found| is_superset(found, wanted)))
        {
            Some(volume) => Err(tampered(&format!("the volume {}", volume["name"]), "is not as injected")),
            None => Ok(()),
        }
    }

    fn check_injectable(&self, spec: &Value) -> Result<(), Error> {
        let refuse = |message: String| Err(Reason::NotAllowed.because(message));
        check_ports(&self.spec)?;
        if !spec.is_object() || spec["hostNetwork"] == true {
            return refuse("a pod with hostNetwork cannot be guarded, since its ports are the node's".to_owned());
        }
        if spec["os"]["name"] == "windows" {
            return refuse("the sidecar runs on Linux only".to_owned());
        }
        let containers = entries_of(&spec["containers"])
            .chain(entries_of(&spec["initContainers"]).filter(|container| !is_injected(container)));
        for port in containers.flat_map(|container| entries_of(&container["ports"])).filter(|port| is_tcp(port)) {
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

/// An image's name and tag, without its registry, path and digest.
fn image_name(image: &Value) -> Option<&str> {
    let last_segment = image.as_str()?.rsplit('/').next()?;
    last_segment.split('@').next()
}

fn is_injected(container: &Value) -> bool {
    container["name"] == SIDECAR || container["name"] == CAPTURE
}

fn is_tcp(port: &Value) -> bool {
    port["protocol"].as_str().is_none_or(|protocol| protocol == "TCP")
}
