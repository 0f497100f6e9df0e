//! Works out what guarding a workload takes. No I/O.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use serde_json::{Value, json};
use wicket_controller::cluster::{ADMIN_PORT, PROXY_PORT};
use wicket_crds::{API_VERSION, Cache, Capture, GATE_LABEL, Mode};

use super::workload::{Workload, is_tcp, items, name_of, port_number, ports_of};

/// Marks a Gate as made by `wicket guard`, for the workload that it names. `wicket unguard` deletes no other.
pub const GUARDS: &str = "wicket.auth/guards";
const POD_SECURITY: &str = "pod-security.kubernetes.io/enforce";

pub struct Plan {
    pub workload: Workload,
    /// Those that select its pods.
    pub services: Vec<Value>,
    pub gate_name: String,
    pub url: String,
    pub port: u16,
    pub capture: Capture,
    pub mode: Option<Mode>,
    pub auth_prefix: Option<String>,
}

/// The port that the Services send to, or else that the pods declare. Of several, the one that is called `http`.
pub fn choose_port(workload: &Workload, services: &[Value]) -> Result<u16> {
    let declared = ports_of(workload.template());
    let mut ports: Vec<(u16, Option<&str>)> = Vec::new();
    for port in services.iter().flat_map(tcp_ports) {
        ports.extend(target_of(workload, port).map(|target| (target, port["name"].as_str())));
    }
    let is_served = |number: u16| ports.iter().any(|(target, _)| *target == number);
    let also: Vec<_> = declared.iter().filter(|port| ports.is_empty() || is_served(port.number)).collect();
    ports.extend(also.into_iter().map(|port| (port.number, port.name)));

    let all: BTreeSet<u16> = ports.iter().map(|(number, _)| *number).collect();
    let http: BTreeSet<u16> =
        ports.iter().filter(|(_, name)| *name == Some("http")).map(|(number, _)| *number).collect();
    match (Vec::from_iter(all).as_slice(), Vec::from_iter(http).as_slice()) {
        ([only], _) | (_, [only]) => Ok(*only),
        ([], _) => bail!("{} declares no port, and no Service selects it: pass --port", workload.name),
        (several, _) => bail!("{} has the ports {}: pass --port with the one to guard", workload.name, list(several)),
    }
}

/// The ports that the Services send to, or else that the pods declare.
pub fn ports_in_use(workload: &Workload, services: &[Value]) -> Vec<u16> {
    let served: Vec<u16> = services.iter().flat_map(tcp_ports).filter_map(|port| target_of(workload, port)).collect();
    if served.is_empty() { ports_of(workload.template()).iter().map(|port| port.number).collect() } else { served }
}

/// `Redirect` needs NET_ADMIN, which only the Pod Security level `privileged` allows.
pub fn choose_capture(namespace: &Value) -> Capture {
    match namespace["metadata"]["labels"][POD_SECURITY].as_str() {
        None | Some("privileged") => Capture::Redirect,
        Some(_) => Capture::Ports,
    }
}

impl Plan {
    pub fn check(&self) -> Result<()> {
        let Self { workload, port, gate_name, .. } = self;
        ensure!(gate_name.len() <= 63, "a Gate's name has at most 63 characters: pass a shorter one with --gate");
        ensure!(![PROXY_PORT, ADMIN_PORT].contains(port), "port {port} is the sidecar's own: move the application");
        if let Some(current) = workload.gate().filter(|current| current != gate_name) {
            bail!("{} is behind the Gate {current} already: run `wicket unguard` first", workload.name);
        }
        Ok(())
    }

    pub fn gate(&self, namespace: &str) -> Value {
        let mut spec = self.options();
        (spec["urls"], spec["port"]) = (json!([self.url]), json!(self.port));
        spec["cache"] = json!(Cache::Private);
        if self.capture != Capture::default() {
            spec["capture"] = json!(self.capture);
        }
        let annotations = json!({GUARDS: self.workload.name.to_string()});
        let metadata = json!({"name": self.gate_name, "namespace": namespace, "annotations": annotations});
        json!({"apiVersion": API_VERSION, "kind": "Gate", "metadata": metadata, "spec": spec})
    }

    /// The fields of a Gate's spec that are set only if their flag was given.
    pub fn options(&self) -> Value {
        let options = [("mode", json!(self.mode)), ("authPrefix", json!(self.auth_prefix))];
        options.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }

    /// A pod as the workload would make it, once it has the label.
    pub fn sample_pod(&self) -> Value {
        let mut pod = self.workload.template().clone();
        (pod["apiVersion"], pod["kind"]) = (json!("v1"), json!("Pod"));
        pod["metadata"]["generateName"] = json!(format!("{}-", self.workload.name.name));
        pod["metadata"]["labels"][GATE_LABEL] = json!(self.gate_name);
        let claims = items(&self.workload.object["spec"]["volumeClaimTemplates"]);
        let claimed = claims.map(|claim| json!({"name": name_of(claim), "emptyDir": {}}));
        pod["spec"]["volumes"] = items(&pod["spec"]["volumes"]).cloned().chain(claimed).collect();
        pod
    }

    /// Under `Ports` a Service reaches the sidecar only through the port's name. These are the Services that use its
    /// number, each with the strategic merge patch that mends that.
    pub fn service_patches(&self) -> Vec<(&str, Value)> {
        let by_number =
            |port: &&Value| !port["targetPort"].is_string() && target_of(&self.workload, port) == Some(self.port);
        let mut patches = Vec::new();
        for service in self.services.iter().filter(|_| self.capture == Capture::Ports) {
            let named = |port: &Value| json!({"port": port["port"], "targetPort": self.port_name()});
            let ports: Vec<Value> = tcp_ports(service).filter(by_number).map(named).collect();
            if !ports.is_empty() {
                patches.push((name_of(service), json!({"spec": {"ports": ports}})));
            }
        }
        patches
    }

    /// The strategic merge patch that names the port in the pods, if the Services need that.
    pub fn port_name_patch(&self) -> Option<Value> {
        let template = self.workload.template();
        let declared = ports_of(template).into_iter().find(|port| port.number == self.port);
        if self.service_patches().is_empty() || declared.as_ref().is_some_and(|port| port.name.is_some()) {
            return None;
        }
        let container = declared.map_or(template["spec"]["containers"][0]["name"].as_str()?, |port| port.container);
        let container = json!({"name": container, "ports": [{"containerPort": self.port, "name": self.port_name()}]});
        Some(json!({"spec": {"template": {"spec": {"containers": [container]}}}}))
    }

    pub fn port_name(&self) -> String {
        let declared = ports_of(self.workload.template());
        match declared.iter().find(|port| port.number == self.port).and_then(|port| port.name) {
            Some(name) => name.to_owned(),
            None if declared.iter().any(|port| port.name == Some("http")) => format!("http-{}", self.port),
            None => "http".to_owned(),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let served = self.services.iter().flat_map(tcp_ports).filter_map(|port| target_of(&self.workload, port));
        let declared = ports_of(self.workload.template()).into_iter().map(|port| port.number);
        let others: BTreeSet<u16> = served.chain(declared).filter(|port| *port != self.port).collect();
        if !others.is_empty() {
            let others = list(&Vec::from_iter(others));
            warnings.push(match self.capture {
                Capture::Redirect => format!("the Gate does not guard the other ports, which stay open: {others}"),
                Capture::Ports => format!(
                    "the Gate's NetworkPolicy closes the other ports, unless one of yours admits them: {others}"
                ),
            });
        }
        if self.capture == Capture::Ports {
            warnings
                .push(format!("port {} is closed to other pods only if the cluster enforces NetworkPolicy", self.port));
        }
        warnings
    }

    /// The Services that lead to the guarded port.
    pub fn service_names(&self) -> Vec<&str> {
        let leads_there =
            |service: &&Value| tcp_ports(service).any(|port| target_of(&self.workload, port) == Some(self.port));
        self.services.iter().filter(leads_there).map(name_of).collect()
    }
}

/// The patch that sets a workload's label, or removes it.
pub fn label_patch(gate: Option<&str>) -> Value {
    json!({"spec": {"template": {"metadata": {"labels": {GATE_LABEL: gate}}}}})
}

fn tcp_ports(service: &Value) -> impl Iterator<Item = &Value> {
    items(&service["spec"]["ports"]).filter(|port| is_tcp(port))
}

/// The pod's port that a Service's port leads to.
fn target_of(workload: &Workload, port: &Value) -> Option<u16> {
    match &port["targetPort"] {
        Value::String(name) => {
            ports_of(workload.template()).iter().find(|port| port.name == Some(name)).map(|port| port.number)
        }
        Value::Null => port_number(&port["port"]),
        number => port_number(number),
    }
}

pub fn list(ports: &[u16]) -> String {
    ports.iter().map(u16::to_string).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn workload(ports: &Value) -> Workload {
        let template = json!({"spec": {"containers": [{"name": "app", "ports": ports}]}});
        Workload { name: "deploy/shop".parse().unwrap(), object: json!({"spec": {"template": template}}) }
    }

    fn services(ports: &Value) -> Vec<Value> {
        vec![json!({"metadata": {"name": "shop"}, "spec": {"ports": ports}})]
    }

    #[test]
    fn the_port_is_the_one_that_is_served_or_else_declared() {
        let two = json!([{"containerPort": 3000, "name": "web"}, {"containerPort": 9090, "name": "metrics"}]);
        for (declared, served, expected) in [
            (&two, json!([{"port": 80, "targetPort": "web"}]), Ok(3000)),
            (&two, json!([{"port": 80, "targetPort": 3000, "name": "http"}, {"port": 9090}]), Ok(3000)),
            (&two, json!([{"port": 80, "targetPort": 3000}, {"port": 9090}]), Err("3000, 9090")),
            (&two, json!([]), Err("3000, 9090")),
            (&json!([]), json!([{"port": 8000}, {"port": 53, "protocol": "UDP"}]), Ok(8000)),
            (&json!([{"containerPort": 81, "name": "http"}, {"containerPort": 82}]), json!([]), Ok(81)),
            (&json!([]), json!([{"port": 80, "targetPort": "missing"}]), Err("declares no port")),
        ] {
            match (choose_port(&workload(declared), &services(&served)), expected) {
                (Err(error), Err(wanted)) => assert!(error.to_string().contains(wanted), "{error}"),
                (found, wanted) => assert_eq!(found.ok(), wanted.ok(), "{declared} {served}"),
            }
        }
    }

    #[test]
    fn under_ports_a_service_is_pointed_at_a_name_that_no_other_port_has() {
        let mut plan = Plan {
            workload: workload(&json!([{"containerPort": 3000}, {"containerPort": 81, "name": "http"}])),
            services: services(&json!([{"port": 80, "targetPort": 3000}, {"port": 81}])),
            gate_name: "shop".into(),
            url: "https://shop.example.com".into(),
            port: 3000,
            capture: Capture::Ports,
            mode: None,
            auth_prefix: None,
        };
        let patch = json!({"spec": {"ports": [{"port": 80, "targetPort": "http-3000"}]}});
        assert_eq!(plan.service_patches(), [("shop", patch)]);
        assert!(plan.port_name_patch().unwrap().to_string().contains("http-3000"));
        plan.capture = Capture::Redirect;
        assert!(plan.service_patches().is_empty() && plan.port_name_patch().is_none());
    }
}
