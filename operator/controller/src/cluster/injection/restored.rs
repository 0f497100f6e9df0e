//! Reads a Gate's settings back from a pod that was injected earlier, for a restore that brings the pod first.

use serde_json::{Value, json};
use wicket_crds::GateSpec;

use super::containers::TLS_VOLUME;
use super::json::{entries_of, find_named};
use super::{CAPTURE, FINGERPRINT, SIDECAR};

/// As much of the Gate as injection depends on. `None` if the pod has not been injected.
pub fn injected_spec(pod: &Value) -> Option<GateSpec> {
    let spec = &pod["spec"];
    pod["metadata"]["annotations"].get(FINGERPRINT)?;
    let sidecar = find_named(&spec["initContainers"], SIDECAR)?;
    let has_argument = |wanted: &str| entries_of(&sidecar["args"]).any(|argument| argument == wanted);
    let capture = find_named(&spec["initContainers"], CAPTURE);
    let ports = match capture {
        Some(capture) => redirected_ports(capture)?,
        // Nothing records the ports, and nothing that is left to inject depends on them.
        None => vec![0],
    };
    let routes: Vec<Value> = ports.iter().map(|port| json!({"path": "/", "port": port})).collect();
    let tls =
        find_named(&spec["volumes"], TLS_VOLUME).map(|volume| json!({"secretName": volume["secret"]["secretName"]}));
    let gate = json!({
        "urls": [],
        "port": ports.first()?,
        "routes": routes,
        "capture": if capture.is_some() { "Redirect" } else { "Ports" },
        "tls": tls,
        "sidecar": {
            "resources": sidecar["resources"],
            "accessLog": has_argument("--access-log"),
            "memoryBudget": !has_argument("--memory-limit=0"),
        },
    });
    serde_json::from_value(gate).ok()
}

fn redirected_ports(capture: &Value) -> Option<Vec<u16>> {
    let ports = entries_of(&capture["args"]).find_map(|argument| argument.as_str()?.strip_prefix("--ports="))?;
    ports.split(',').map(|port| port.parse().ok()).collect()
}
