use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Access, Cache, Duration, KeyRef, NetworkPolicy, Route, Status, Upstream, formats};

/// The workload's addresses and port, and the rules for who may reach it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "Gate", namespaced, category = "wicket")]
#[kube(
    doc = "Who may reach a workload. Pods opt in with the label wicket.auth/gate, set to the Gate's name.",
    status = "GateStatus",
    validation = Rule::new("self.metadata.name.size() <= 63")
        .message("metadata.name must fit in a pod's label: at most 63 characters"),
    printcolumn(name = "URL", type_ = "string", json_path = ".spec.urls[0]"),
    printcolumn(name = "Port", type_ = "integer", json_path = ".spec.port"),
    printcolumn(name = "Pods", type_ = "integer", json_path = ".status.pods.guarded"),
    printcolumn(name = "Capture", type_ = "string", json_path = ".spec.capture", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Mode", type_ = "string", json_path = ".status.mode"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct GateSpec {
    /// The application's public addresses. Sign-in returns to these alone. The oldest Gate to claim one holds it.
    /// One may have a path, or `*` as the first label of its host.
    #[schemars(with = "Vec<formats::GateUrl>", length(min = 1, max = 32))]
    pub urls: Vec<String>,
    /// The application's port.
    #[schemars(range(min = 1))]
    pub port: u16,
    /// `Observe` lets every request through, and counts and logs what `Enforce` would refuse. Absent: `Enforce`.
    // The schema gives no default: during an upgrade 0.1.0 would find the field on every Gate, and close them all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The Communities whose Members may enter, or `*` for any. A credential is bound to one. With none, any Member.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::NameOrAny>", length(max = 256))]
    pub communities: Vec<String>,
    /// Who may enter at all. Every request that is not public needs this, as well as the rules of its route.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access: Option<Access>,
    /// The first that matches a request decides on it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub routes: Vec<Route>,
    /// For a request that no route matches: `Authenticate` asks for a session or a token, and `NotFound` gives 404.
    #[serde(default)]
    pub unmatched: Unmatched,
    /// How traffic reaches the sidecar. `Redirect` needs an init container with NET_ADMIN, and no change to Services.
    /// `Ports` moves the named port to the sidecar and adds a NetworkPolicy; it suits `baseline` and `restricted`.
    #[serde(default)]
    pub capture: Capture,
    /// Narrows the NetworkPolicy of `capture: Ports`. Absent: it admits any source to the sidecar.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_policy: Option<NetworkPolicy>,
    /// How long known credentials keep working while the operator cannot be reached. Absent: 5m.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outage_grace: Option<Duration>,
    /// Where the sidecar serves `login`, `callback`, `logout` and `me`. Absent: `/auth`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Path>")]
    pub auth_prefix: Option<String>,
    /// Identity headers beyond Wicket's own. Callers' copies of them are removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headers: Option<Headers>,
    /// Lets scripts from other origins call the application.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cors: Option<Cors>,
    /// The session cookie at this Gate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session: Option<Session>,
    /// `Private` keeps the answers of routes that are not public out of shared caches, such as a CDN. Absent: `Unchanged`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache: Option<Cache>,
    /// Makes a 401 also offer HTTP Basic to clients that are not browsers. Absent: only to git.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basic_challenge: Option<bool>,
    /// A path for a load balancer's health check. The sidecar answers it for anyone, from the application's readiness.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Path>")]
    pub health_path: Option<String>,
    /// Addresses or CIDR ranges of the proxies whose `X-Forwarded-*` headers are believed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 64)))]
    pub trusted_proxies: Vec<String>,
    /// Makes the sidecar serve TLS.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,
    /// Adds a signed assertion of the identity, which the portal's JWKS verifies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assertion: Option<Assertion>,
    /// How long this Gate's gateway tokens last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway_token: Option<GatewayToken>,
    /// A fixed gateway token, for old clients.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub static_token: Option<StaticToken>,
    /// A path that gets a fresh gateway token as `?token=` after sign-in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Path>")]
    pub landing_path: Option<String>,
    /// How long an unused connection to the application is kept. Keep it under the application's own limit. Absent: 1s.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream_idle_timeout: Option<Duration>,
    /// How the sidecar talks to the application.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream: Option<Upstream>,
    /// The injected container. A change needs new pods.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sidecar: Option<Sidecar>,
}

impl GateSpec {
    /// Every port of the application that the Gate sends requests to, its own first.
    pub fn ports(&self) -> Vec<u16> {
        let mut ports = vec![self.port];
        for port in self.routes.iter().filter_map(|route| route.port) {
            if !ports.contains(&port) {
                ports.push(port);
            }
        }
        ports
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    #[default]
    Enforce,
    Observe,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Unmatched {
    #[default]
    Authenticate,
    NotFound,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Capture {
    #[default]
    Redirect,
    Ports,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Headers {
    /// The names that an existing application expects. `WebAuth` is for Grafana and Gitea.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preset: Option<HeaderPreset>,
    /// From a header's name to what it carries.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 32))]
    pub map: BTreeMap<String, IdentityField>,
    /// Whether `X-Workload` is an identity header, or is left to the caller. Absent: it is one once any Member has had `workloads`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum HeaderPreset {
    OAuth2Proxy,
    WebAuth,
    Remote,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum IdentityField {
    Id,
    Name,
    DisplayName,
    Email,
    Role,
    Groups,
    CommunityId,
    CommunityName,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Cors {
    /// Exact origins. `*` is any origin, and a port of `*` any port.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 300)))]
    pub origins: Vec<String>,
    /// The methods that scripts may use.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16), inner(length(min = 1, max = 32)))]
    pub methods: Vec<String>,
    /// The request headers that scripts may set.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 128)))]
    pub headers: Vec<String>,
    /// The response headers that scripts may read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 128)))]
    pub expose_headers: Vec<String>,
    /// Whether scripts may send the session cookie.
    #[serde(default)]
    pub credentials: bool,
    /// How long a browser may keep the answer to a preflight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    /// In place of the installation's cookie name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64))]
    pub cookie_name: Option<String>,
    /// `None` lets the application work in another site's frame. It needs https. Absent: `Lax`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_site: Option<SameSite>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SameSite {
    #[default]
    Lax,
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tls {
    /// A Secret of type `kubernetes.io/tls` in the Gate's namespace. It is read again when it changes.
    #[schemars(with = "formats::Name")]
    pub secret_name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Assertion {
    /// The header that carries it.
    #[serde(default = "assertion_header")]
    #[schemars(length(max = 128))]
    pub header: String,
}

fn assertion_header() -> String {
    "X-Wicket-Assertion".to_owned()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GatewayToken {
    /// From 1s to 30d. A token also ends with its session. Absent: 1h.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lifetime: Option<Duration>,
    /// Whether a refresh on an open WebSocket ends the old token. Absent: it works until it expires.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revoke_on_refresh: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct StaticToken {
    /// The token.
    pub secret_ref: KeyRef,
    /// The Member that it stands for.
    #[schemars(with = "formats::Name")]
    pub member: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Sidecar {
    /// In place of the chart's requests and limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<SidecarResources>,
    /// Logs every request. Absent: as the chart says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access_log: Option<bool>,
    /// Sheds load rather than outgrow the memory limit. Without that, overload can get the sidecar killed. Absent: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory_budget: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SidecarResources {
    /// As in a container: `cpu` and `memory`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub requests: BTreeMap<String, IntOrString>,
    /// As in a container. The sidecar's threads follow `cpu`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub limits: BTreeMap<String, IntOrString>,
}

/// Whether the rules are in effect, and on which pods.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GateStatus {
    #[serde(flatten)]
    pub common: Status,
    /// The mode that the Gate's sidecars have been given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Mode>,
    /// The pods that carry the Gate's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<GatePods>,
    /// Ports that those pods declare and the Gate does not guard.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unguarded_ports: Vec<u16>,
    /// Pods whose sidecar is too old to enforce one of the Gate's rules. They answer 503 until they are restarted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub closed_pods: Vec<String>,
    /// The restrictions in use that 0.1.0 lacks. While there are any, a rollback to it closes the Gate.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub restrictions: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GatePods {
    /// How many run the sidecar.
    pub guarded: i32,
    /// Those that run without it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unguarded: Vec<String>,
    /// Those with an old sidecar, or one that was injected for other settings. Restart them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outdated: Vec<String>,
}
