//! Keeps probes working beside Istio's sidecar, which points them at its own agent.

use serde_json::{Map, Value, json};
use wicket_link::Probe;

use super::application::{read_probe, relay};
use super::json::{entries_of, find_named, find_named_mut};
use super::{ADMIN_PORT, SIDECAR};

const PROXY: &str = "istio-proxy";
/// A JSON object, from a path such as `/app-health/app/readyz` to the probe that the agent runs for it.
const PROBES_VARIABLE: &str = "ISTIO_KUBE_APP_PROBERS";
const KINDS: [(&str, &str); 3] = [("/livez", "liveness"), ("/readyz", "readiness"), ("/startupz", "startup")];

/// If Istio came first, the original probes are in its agent's environment. Those of guarded ports would get 401.
pub fn relay_probes(spec: &mut Value, guarded: &[u16], relayed: &mut Vec<Probe>) {
    let field = if find_named(&spec["initContainers"], PROXY).is_some() { "initContainers" } else { "containers" };
    let variable = find_named_mut(&mut spec[field], PROXY)
        .and_then(|proxy| find_named_mut(proxy.get_mut("env")?, PROBES_VARIABLE));
    let Some(variable) = variable else { return };
    let Ok(mut probes) = serde_json::from_str::<Map<String, Value>>(variable["value"].as_str().unwrap_or_default())
    else {
        return;
    };
    let original = probes.clone();
    for (path, declared) in &mut probes {
        let name = |(suffix, kind): (&str, &str)| {
            Some(format!("{}/{kind}", path.strip_prefix("/app-health/")?.strip_suffix(suffix)?))
        };
        let probe = KINDS.into_iter().find_map(name).and_then(|name| read_probe(name, &Value::Null, declared));
        if let Some(probe) = probe.filter(|probe| guarded.contains(&probe.port)) {
            relay(probe, declared, relayed);
        }
    }
    if probes != original {
        variable["value"] = json!(json!(probes).to_string());
    }
}

/// Later containers wait for the sidecar's startup probe. If that now goes to an agent which is one of them, the pod
/// would never start.
pub fn drop_blocked_startup_probe(spec: &mut Value) {
    let in_order = entries_of(&spec["initContainers"]).chain(entries_of(&spec["containers"]));
    let starts_later =
        in_order.skip_while(|container| container["name"] != SIDECAR).any(|container| container["name"] == PROXY);
    if let Some(Value::Object(sidecar)) = find_named_mut(&mut spec["initContainers"], SIDECAR)
        && starts_later
        && sidecar.get("startupProbe").is_some_and(|probe| probe["httpGet"]["port"] != ADMIN_PORT)
    {
        sidecar.remove("startupProbe");
    }
}
