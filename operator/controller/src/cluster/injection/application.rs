//! The changes to the pod's own containers.

use serde_json::{Value, json};
use wicket_crds::{Capture, GateSpec};
use wicket_link::{Probe, ProbeTarget};

use super::containers::{AUDIT_FOLDER, AUDIT_VOLUME};
use super::json::{entries_of, find_named, list_mut, upsert};
use super::moved::MovedToSidecar;
use super::{ADMIN_PORT, is_guarded, is_injected};

const PROBES: [(&str, &str); 3] =
    [("livenessProbe", "liveness"), ("readinessProbe", "readiness"), ("startupProbe", "startup")];
const HANDLERS: [&str; 3] = ["httpGet", "tcpSocket", "grpc"];

/// Adapts each container that runs beside the sidecar, and returns warnings for the pod's author.
pub fn adapt(spec: &mut Value, gate: &GateSpec, moved: &mut MovedToSidecar) -> Vec<String> {
    let guarded = gate.ports();
    let mut warnings = Vec::new();
    for field in ["initContainers", "containers"] {
        let is_long_running = |container: &Value| field == "containers" || container["restartPolicy"] == "Always";
        for container in
            list_mut(spec, field).iter_mut().filter(|container| is_long_running(container) && !is_injected(container))
        {
            relay_probes(container, &guarded, &mut moved.probes);
            warnings.extend(adapt_hooks(container, gate));
            if gate.capture == Capture::Ports {
                move_port_names(container, &guarded, &mut moved.port_names);
            }
            let mounts = list_mut(container, "volumeMounts");
            upsert(mounts, json!({"name": AUDIT_VOLUME, "mountPath": AUDIT_FOLDER, "readOnly": true}), mounts.len());
        }
    }
    warnings
}

/// The port that a probe or a hook connects to, if that is a port of this pod.
fn own_port(container: &Value, handler: &Value) -> Option<u16> {
    let port = match &handler["port"] {
        Value::String(name) => &find_named(&container["ports"], name)?["containerPort"],
        number => number,
    };
    let targets_this_pod = handler["host"].as_str().is_none_or(str::is_empty);
    port.as_u64().filter(|_| targets_this_pod)?.try_into().ok()
}

fn relay_probes(container: &mut Value, guarded: &[u16], relayed: &mut Vec<Probe>) {
    for (field, kind) in PROBES {
        let name = format!("{}/{kind}", container["name"].as_str().unwrap_or_default());
        match read_probe(name, container, &container[field]) {
            Some(probe) if guarded.contains(&probe.port) => relay(probe, &mut container[field], relayed),
            // The kubelet reaches this one directly. The sidecar runs it too, for a Gate's `healthPath`.
            Some(probe)
                if kind == "readiness"
                    && probe.port != ADMIN_PORT
                    && relayed.iter().all(|known| known.name != probe.name) =>
            {
                relayed.push(probe);
            }
            _ => {}
        }
    }
}

/// `None` for a probe that the sidecar cannot run, such as a command.
pub(super) fn read_probe(name: String, container: &Value, probe: &Value) -> Option<Probe> {
    let (handler, port) =
        HANDLERS.into_iter().find_map(|handler| Some((handler, own_port(container, &probe[handler])?)))?;
    let timeout_seconds = probe["timeoutSeconds"].as_u64().and_then(|seconds| seconds.try_into().ok()).unwrap_or(1);
    Some(Probe { name, port, timeout_seconds, target: target(handler, &probe[handler]) })
}

/// Points `declared` at the sidecar's admin port, which runs `probe` in its place.
pub(super) fn relay(probe: Probe, declared: &mut Value, relayed: &mut Vec<Probe>) {
    let patch = json!({
        "httpGet": {"path": format!("/probe/{}", probe.name), "port": ADMIN_PORT, "scheme": "HTTP", "httpHeaders": null},
        "tcpSocket": null,
        "grpc": null,
    });
    json_patch::merge(declared, &patch);
    relayed.retain(|earlier| earlier.name != probe.name);
    relayed.push(probe);
}

fn target(kind: &str, handler: &Value) -> ProbeTarget {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    match kind {
        "tcpSocket" => ProbeTarget::Tcp,
        "grpc" => ProbeTarget::Grpc { service: Some(text(&handler["service"])).filter(|service| !service.is_empty()) },
        _ => ProbeTarget::Http {
            path: format!("/{}", text(&handler["path"]).trim_start_matches('/')),
            tls: handler["scheme"] == "HTTPS",
            headers: entries_of(&handler["httpHeaders"])
                .map(|header| (text(&header["name"]), text(&header["value"])))
                .collect(),
        },
    }
}

/// A hook is not relayed, since anyone who reaches the admin port could then call it.
fn adapt_hooks(container: &mut Value, gate: &GateSpec) -> Vec<String> {
    let mut warnings = Vec::new();
    for hook in ["postStart", "preStop"] {
        match own_port(container, &container["lifecycle"][hook]["httpGet"]).filter(|port| gate.ports().contains(port)) {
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

/// Removes the names of guarded ports, for the sidecar to declare. A Service looks a port's name up in the regular
/// containers first, so it would bypass the sidecar if the application kept the name.
fn move_port_names(container: &mut Value, guarded: &[u16], moved: &mut Vec<String>) {
    let ports = container.get_mut("ports").and_then(Value::as_array_mut).into_iter().flatten();
    for port in ports.filter(|port| is_guarded(port, guarded)) {
        if let Some(Value::String(name)) = port.as_object_mut().and_then(|port| port.remove("name"))
            && !moved.contains(&name)
        {
            moved.push(name);
        }
    }
}
