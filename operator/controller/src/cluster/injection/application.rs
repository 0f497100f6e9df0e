//! The changes to the pod's own containers.

use serde_json::{Value, json};
use wicket_crds::{Capture, GateSpec};
use wicket_link::{Probe, ProbeTarget};

use super::containers::{AUDIT_FOLDER, AUDIT_VOLUME};
use super::json::{items, list, named, put};
use super::moved::Moved;
use super::{ADMIN_PORT, is_ours, is_tcp};

const PROBES: [(&str, &str); 3] =
    [("livenessProbe", "liveness"), ("readinessProbe", "readiness"), ("startupProbe", "startup")];
const HANDLERS: [&str; 3] = ["httpGet", "tcpSocket", "grpc"];

/// Gives warnings.
pub fn adapt(spec: &mut Value, gate: &GateSpec, moved: &mut Moved) -> Vec<String> {
    let (guarded, mut warnings) = (gate.ports(), Vec::new());
    for field in ["initContainers", "containers"] {
        let runs_on = |container: &Value| field == "containers" || container["restartPolicy"] == "Always";
        for container in list(spec, field).iter_mut().filter(|container| runs_on(container) && !is_ours(container)) {
            relay_probes(container, &guarded, &mut moved.probes);
            warnings.extend(settle_hooks(container, gate));
            if gate.capture == Capture::Ports {
                move_port_names(container, &guarded, &mut moved.port_names);
            }
            let mounts = list(container, "volumeMounts");
            put(mounts, json!({"name": AUDIT_VOLUME, "mountPath": AUDIT_FOLDER, "readOnly": true}), mounts.len());
        }
    }
    warnings
}

/// The guarded port of this pod that a probe or a hook dials.
fn guarded_port(container: &Value, handler: &Value, guarded: &[u16]) -> Option<u16> {
    let port = match &handler["port"] {
        Value::String(name) => &named(&container["ports"], name)?["containerPort"],
        number => number,
    };
    guarded
        .iter()
        .copied()
        .find(|guarded| port == guarded)
        .filter(|_| handler["host"].as_str().is_none_or(str::is_empty))
}

fn relay_probes(container: &mut Value, guarded: &[u16], relayed: &mut Vec<Probe>) {
    for (field, kind) in PROBES {
        let probe = &container[field];
        let dials = |handler: &'static str| Some((handler, guarded_port(container, &probe[handler], guarded)?));
        let Some((handler, port)) = HANDLERS.into_iter().find_map(dials) else { continue };
        let name = format!("{}/{kind}", container["name"].as_str().unwrap_or_default());
        let timeout_seconds = probe["timeoutSeconds"].as_u64().and_then(|seconds| seconds.try_into().ok()).unwrap_or(1);
        let patch = json!({
            "httpGet": {"path": format!("/probe/{name}"), "port": ADMIN_PORT, "scheme": "HTTP", "httpHeaders": null},
            "tcpSocket": null,
            "grpc": null,
        });
        relayed.retain(|earlier| earlier.name != name);
        relayed.push(Probe { name, port, timeout_seconds, target: target(handler, &probe[handler]) });
        json_patch::merge(&mut container[field], &patch);
    }
}

fn target(kind: &str, handler: &Value) -> ProbeTarget {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    match kind {
        "tcpSocket" => ProbeTarget::Tcp,
        "grpc" => ProbeTarget::Grpc { service: Some(text(&handler["service"])).filter(|service| !service.is_empty()) },
        _ => ProbeTarget::Http {
            path: format!("/{}", text(&handler["path"]).trim_start_matches('/')),
            tls: handler["scheme"] == "HTTPS",
            headers: items(&handler["httpHeaders"])
                .map(|header| (text(&header["name"]), text(&header["value"])))
                .collect(),
        },
    }
}

/// A hook is not relayed, since anyone who reaches the admin port could then call it.
fn settle_hooks(container: &mut Value, gate: &GateSpec) -> Vec<String> {
    let mut warnings = Vec::new();
    for hook in ["postStart", "preStop"] {
        match guarded_port(container, &container["lifecycle"][hook]["httpGet"], &gate.ports()) {
            Some(port) if gate.capture == Capture::Ports => {
                container["lifecycle"][hook]["httpGet"]["port"] = json!(port)
            }
            Some(port) => warnings
                .push(format!("the {hook} hook on port {port} passes the Gate: it needs a public route, or exec")),
            None => {}
        }
    }
    warnings
}

/// A Service finds a name in the regular containers first, so the application must lose it.
fn move_port_names(container: &mut Value, guarded: &[u16], moved: &mut Vec<String>) {
    let ports = container.get_mut("ports").and_then(Value::as_array_mut).into_iter().flatten();
    for port in ports.filter(|port| is_tcp(port) && guarded.iter().any(|guarded| port["containerPort"] == *guarded)) {
        if let Some(Value::String(name)) = port.as_object_mut().and_then(|port| port.remove("name"))
            && !moved.contains(&name)
        {
            moved.push(name);
        }
    }
}
