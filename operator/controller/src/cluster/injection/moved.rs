//! The probes and port names that injection moves from the application's containers to the sidecar.

use serde_json::Value;
use wicket_link::Probe;

use super::json::{items, named};

/// The sidecar's environment variable that lists the probes that it relays.
pub const PROBES_VARIABLE: &str = "WICKET_PROBES";

/// What the sidecar takes over from the application.
#[derive(Default)]
pub struct Moved {
    pub probes: Vec<Probe>,
    pub port_names: Vec<String>,
}

impl Moved {
    /// After the first pass, the sidecar is the only record of these.
    pub fn recorded_in(sidecar: &Value) -> Self {
        let probes = named(&sidecar["env"], PROBES_VARIABLE).and_then(|variable| variable["value"].as_str());
        let names = items(&sidecar["ports"]).filter_map(|port| port["name"].as_str());
        Self {
            probes: probes.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default(),
            port_names: names.filter(|name| !["wicket", "wicket-admin"].contains(name)).map(str::to_owned).collect(),
        }
    }
}
