//! Injects the sidecar into a pod. Injection reads only the pod's spec, and is idempotent.

mod application;
mod containers;
mod istio;
mod json;
mod moved;
mod quantity;
mod resources;
mod restored;
#[cfg(test)]
mod tests;
mod verify;

use serde_json::{Value, json};
use wicket_authority::digest_of;
use wicket_crds::{Capture, GateSpec, SidecarResources};
use wicket_link::GateKey;

use self::json::{entries_of, find_named_mut, list_mut, upsert};
use self::moved::MovedToSidecar;
pub use self::resources::NamespaceLimits;
pub use self::restored::injected_spec;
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
    /// Injects into `pod`, and returns warnings for its author. Of what the author says of our containers, only
    /// [`MovedToSidecar`] is kept.
    pub fn apply(&self, pod: &mut Value, limits: &NamespaceLimits) -> Result<Vec<String>, Error> {
        self.check_injectable(&pod["spec"])?;
        let spec = &mut pod["spec"];
        let moved = MovedToSidecar::from_pod(spec);
        self.add_containers(spec, limits);
        let warnings = self.adapt_own_containers(spec, moved);
        let metadata = json!({
            "annotations": {FINGERPRINT: self.settings.fingerprint(&self.spec)},
            "labels": {REDIRECTED_LABEL: (self.spec.capture == Capture::Redirect).then_some("true")},
        });
        json_patch::merge(pod, &json!({"metadata": metadata}));
        Ok(warnings)
    }

    /// Takes in what other admission steps have done since [`Self::apply`]. It undoes none of that: [`Self::verify`] judges it.
    pub fn follow_changes(&self, pod: &mut Value, limits: &NamespaceLimits) -> Result<(), Error> {
        self.check_injectable(&pod["spec"])?;
        let spec = &mut pod["spec"];
        let moved = MovedToSidecar::from_pod(spec);
        self.adapt_own_containers(spec, moved);
        istio::drop_blocked_startup_probe(spec);
        let unchanged = spec.clone();
        for wanted in self.containers(&unchanged) {
            let name = wanted["name"].as_str().unwrap_or_default();
            let Some(found) = find_named_mut(&mut spec["initContainers"], name) else { continue };
            let resources = serde_json::from_value(found["resources"].clone()).unwrap_or_default();
            let user = [&found["securityContext"], &wanted["securityContext"]]
                .into_iter()
                .find_map(|security| security.get("runAsUser"));
            let missing =
                json!({"resources": limits.fit(&resources, true, &unchanged), "securityContext": {"runAsUser": user}});
            json_patch::merge(found, &missing);
        }
        Ok(())
    }

    fn adapt_own_containers(&self, spec: &mut Value, mut moved: MovedToSidecar) -> Vec<String> {
        let warnings = application::adapt(spec, &self.spec, &mut moved);
        istio::relay_probes(spec, &self.spec.ports(), &mut moved.probes);
        if let Some(sidecar) = find_named_mut(&mut spec["initContainers"], SIDECAR) {
            moved.record_in(sidecar);
        }
        warnings
    }

    /// Replaces any of the same names, which the copy of an older pod has.
    fn add_containers(&self, spec: &mut Value, limits: &NamespaceLimits) {
        let is_set_by_gate = self.spec.sidecar.as_ref().is_some_and(|sidecar| sidecar.resources.is_some());
        let resources = limits.fit(self.settings.resources(&self.spec), is_set_by_gate, spec);
        let containers = self.containers(spec);
        if self.spec.capture == Capture::Ports {
            list_mut(spec, "initContainers").retain(|container| container["name"] != CAPTURE);
        }
        // Each is inserted at the front. The order is then capture, sidecar, the pod's own, so the redirect is in place
        // before any of the pod's own containers starts.
        for mut container in containers {
            container["resources"] = json!(resources);
            upsert(list_mut(spec, "initContainers"), container, 0);
        }
        for volume in self.volumes() {
            let volumes = list_mut(spec, "volumes");
            upsert(volumes, volume, volumes.len());
        }
        for name in &self.settings.pull_secrets {
            upsert(list_mut(spec, "imagePullSecrets"), json!({"name": name}), 0);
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
            if port["hostPort"].as_u64().unwrap_or(0) > 0 && is_guarded(port, &self.spec.ports()) {
                return refuse(format!("port {number} is guarded, so it cannot have a hostPort"));
            }
        }
        Ok(())
    }
}

fn is_injected(container: &Value) -> bool {
    container["name"] == SIDECAR || container["name"] == CAPTURE
}

/// The containers that run beside the sidecar.
fn own_containers(spec: &Value) -> impl Iterator<Item = &Value> {
    let native_sidecars =
        entries_of(&spec["initContainers"]).filter(|container| container["restartPolicy"] == "Always");
    native_sidecars.chain(entries_of(&spec["containers"])).filter(|container| !is_injected(container))
}

fn is_tcp(port: &Value) -> bool {
    port["protocol"].as_str().is_none_or(|protocol| protocol == "TCP")
}

fn is_guarded(port: &Value, guarded: &[u16]) -> bool {
    is_tcp(port) && guarded.iter().any(|number| port["containerPort"] == *number)
}
