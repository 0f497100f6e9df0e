//! The probes and port names that injection moves from the application's containers to the sidecar.

use serde_json::{Value, json};
use wicket_link::Probe;

use super::json::{entries_of, find_named, list_mut, upsert};
use super::{PROXY_PORT, SIDECAR};

/// The sidecar's environment variable that lists the probes that it relays.
pub const PROBES_VARIABLE: &str = "WICKET_PROBES";

/// The probes and port names that the sidecar takes over from the application.
#[derive(Default)]
pub struct MovedToSidecar {
    pub probes: Vec<Probe>,
    pub port_names: Vec<String>,
}

impl MovedToSidecar {
    pub fn record_in(&self, sidecar: &mut Value) {
        // `$` is escaped, since the kubelet would expand `$(NAME)` and `$$`.
        let probes = json!(self.probes).to_string().replace('$', "\\u0024");
        upsert(list_mut(sidecar, "env"), json!({"name": PROBES_VARIABLE, "value": probes}), 0);
        let ports = list_mut(sidecar, "ports");
        for name in &self.port_names {
            if ports.iter().all(|port| port["name"] != *name) {
                ports.push(json!({"name": name, "containerPort": PROXY_PORT}));
            }
        }
    }

    /// Reads them back from an injected sidecar. In a pod that was injected before, or in a copy of one, the
    /// application's containers no longer have them.
    pub fn from_pod(spec: &Value) -> Self {
        let sidecar = find_named(&spec["initContainers"], SIDECAR).unwrap_or(&Value::Null);
        let probes = find_named(&sidecar["env"], PROBES_VARIABLE).and_then(|variable| variable["value"].as_str());
        let names = entries_of(&sidecar["ports"]).filter_map(|port| port["name"].as_str());
        Self {
            probes: probes.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default(),
            port_names: names.filter(|name| !["wicket", "wicket-admin"].contains(name)).map(str::to_owned).collect(),
        }
    }
}
