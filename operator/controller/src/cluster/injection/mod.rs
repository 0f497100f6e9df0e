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

use self::containers::LINK_VOLUME;
use self::json::{entries_of, find_named, find_named_mut, list_mut, upsert};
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
/// The annotation by which a later call for the same pod recognises this injection.
const INJECTION: &str = "wicket.auth/injection";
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
    ///
    /// Called again after other admission steps, it keeps what they changed. [`Self::verify`] judges that.
    pub fn apply(&self, pod: &mut Value, limits: &NamespaceLimits) -> Result<Vec<String>, Error> {
        self.check_injectable(&pod["spec"])?;
        let fingerprint = self.settings.fingerprint(&self.spec);
        let id =
            digest_of(&json!([self.gate, self.operator_url, fingerprint]).to_string()).to_string()[..16].to_owned();
        let is_injected = pod["metadata"]["annotations"][INJECTION] == id
            && find_named(&pod["spec"]["volumes"], LINK_VOLUME).is_some();

        let spec = &mut pod["spec"];
        let mut moved =
            find_named(&spec["initContainers"], SIDECAR).map(MovedToSidecar::from_sidecar).unwrap_or_default();
        let warnings = application::adapt(spec, &self.spec, &mut moved);
        istio::relay_probes(spec, &self.spec.ports(), &mut moved.probes);
        if !is_injected {
            self.add_containers(spec, limits);
        }
        if let Some(sidecar) = find_named_mut(&mut spec["initContainers"], SIDECAR) {
            moved.record_in(sidecar);
        }
        istio::drop_blocked_startup_probe(spec);

        let metadata = json!({
            "annotations": {FINGERPRINT: fingerprint, INJECTION: id},
            "labels": {REDIRECTED_LABEL: (self.spec.capture == Capture::Redirect).then_some("true")},
        });
        json_patch::merge(pod, &json!({"metadata": metadata}));
        Ok(warnings)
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
            if port["hostPort"].as_u64().unwrap_or(0) > 0 && self.spec.ports().iter().any(|guarded| number == guarded) {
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
