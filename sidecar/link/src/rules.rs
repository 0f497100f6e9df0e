use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{CredentialKind, Digest, Role, ToolRule};

/// A Gate's `namespace/name`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct GateKey {
    pub namespace: String,
    pub name: String,
}

/// Whether the text can be either half of `namespace/name`.
pub fn is_name_part(text: &str) -> bool {
    (1..=253).contains(&text.len()) && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'))
}

impl FromStr for GateKey {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('/') {
            Some((namespace, name)) if is_name_part(namespace) && is_name_part(name) => {
                Ok(Self { namespace: namespace.to_owned(), name: name.to_owned() })
            }
            _ => Err(format!("{text:?} does not name a Gate: write namespace/name")),
        }
    }
}

impl TryFrom<String> for GateKey {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<GateKey> for String {
    fn from(key: GateKey) -> Self {
        key.to_string()
    }
}

impl fmt::Display for GateKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.namespace, self.name)
    }
}

/// A Gate as its sidecars need it: validated, with defaults filled in and durations in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct GateRules {
    /// Each has its host in lower case, and no default port or trailing slash. [`crate::GateUrl`] reads one.
    pub urls: Vec<String>,
    pub port: u16,
    #[serde(skip_serializing_if = "is_default")]
    pub mode: Mode,
    /// `*` admits any community.
    pub communities: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access: Option<Access>,
    pub routes: Vec<Route>,
    pub unmatched: Unmatched,
    pub auth_prefix: String,
    pub outage_grace_seconds: u64,
    pub trusted_proxies: Vec<IpNet>,
    pub headers: Headers,
    pub cors: Option<Cors>,
    /// Overrides the installation's cookie name.
    pub cookie_name: Option<String>,
    /// The header that carries a signed assertion of the identity.
    pub assertion_header: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub gateway_token: GatewayTokenRules,
    pub static_token: Option<StaticToken>,
    /// A path that gets a fresh gateway token as `?token=` after sign-in.
    pub landing_path: Option<String>,
    /// How long an unused connection to the application is kept.
    pub upstream_idle_seconds: u64,
    /// Absent: five minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_timeout_seconds: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream_tls: Option<UpstreamTls>,
    #[serde(skip_serializing_if = "is_default")]
    pub same_site: SameSite,
    #[serde(skip_serializing_if = "is_default")]
    pub cache: Cache,
    /// Whether a 401 offers Basic to every client that is not a browser.
    #[serde(skip_serializing_if = "is_default")]
    pub basic_challenge: bool,
    /// A path that the sidecar answers itself, for anyone, from the application's readiness.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub health_path: Option<String>,
}

impl Default for GateRules {
    fn default() -> Self {
        Self {
            urls: Vec::new(),
            port: 0,
            mode: Mode::default(),
            communities: Vec::new(),
            access: None,
            routes: Vec::new(),
            unmatched: Unmatched::default(),
            auth_prefix: "/auth".to_owned(),
            outage_grace_seconds: 300,
            trusted_proxies: Vec::new(),
            headers: Headers::default(),
            cors: None,
            cookie_name: None,
            assertion_header: None,
            gateway_token: GatewayTokenRules::default(),
            static_token: None,
            landing_path: None,
            upstream_idle_seconds: 1,
            response_timeout_seconds: None,
            upstream_tls: None,
            same_site: SameSite::default(),
            cache: Cache::default(),
            basic_challenge: false,
            health_path: None,
        }
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    #[default]
    Enforce,
    /// A request that the rules refuse goes on without an identity, and is counted.
    Observe,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct GatewayTokenRules {
    pub lifetime_seconds: u64,
    /// Whether a refresh on an open WebSocket ends the old token.
    pub revoke_on_refresh: bool,
}

impl Default for GatewayTokenRules {
    fn default() -> Self {
        Self { lifetime_seconds: 60 * 60, revoke_on_refresh: false }
    }
}

/// How to speak TLS to the application.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct UpstreamTls {
    pub server_name: String,
    /// Certificates, as PEM. With none, no connection succeeds.
    pub ca_bundle: String,
    pub insecure_skip_verify: bool,
}

/// The attribute of the Gate's cookies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum SameSite {
    #[default]
    Lax,
    None,
}

/// What becomes of the caching headers of an answer that not everyone may see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Cache {
    #[default]
    Unchanged,
    Private,
}

/// What every request that is not public needs, beside its route's rules. An empty list admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Access {
    pub roles: Option<Vec<Role>>,
    pub installation_roles: Option<Vec<Role>>,
    pub groups: Option<Vec<String>>,
    pub members: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub networks: Option<Vec<IpNet>>,
}

impl Access {
    pub fn admits_everyone(&self) -> bool {
        *self == Self::default()
    }
}

/// No Member can have this name, which is not that of a resource.
const NOBODY: &str = "(nobody)";

/// An empty list puts no limit on what it lists. [`Route::close`] makes a route that admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Route {
    pub path: String,
    pub methods: Vec<String>,
    pub port: Option<u16>,
    pub public: bool,
    /// Empty means a session or a token.
    pub auth: Vec<CredentialKind>,
    /// All are needed.
    pub scopes: Vec<String>,
    pub roles: Vec<Role>,
    pub installation_roles: Vec<Role>,
    pub groups: Vec<String>,
    pub members: Vec<String>,
    pub rate_limit: Option<RateLimit>,
    pub first_message: bool,
    /// Where requests must come from, even if the route is public. Unlike the other lists, an empty one admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub networks: Option<Vec<IpNet>>,
    /// Absent: as the Gate says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache: Option<Cache>,
    /// Makes it an MCP endpoint, whose requests are read. A tool that matches none of these is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tools: Option<Vec<ToolRule>>,
}

impl Route {
    /// Makes it refuse every request that it matches, by rules that every released sidecar enforces.
    pub fn close(&mut self) {
        self.members = vec![NOBODY.to_owned()];
        self.public = false;
        self.first_message = false;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Unmatched {
    #[default]
    Authenticate,
    NotFound,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RateLimit {
    pub requests: u32,
    pub per_seconds: u64,
    pub by: LimitBy,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum LimitBy {
    #[default]
    Member,
    Token,
    Address,
}

/// Identity headers beyond Wicket's own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Headers {
    pub preset: Option<HeaderPreset>,
    pub map: BTreeMap<String, IdentityField>,
    /// True makes `X-Workload` an identity header. Where the Gate does not say, the operator fills it in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum HeaderPreset {
    OAuth2Proxy,
    WebAuth,
    Remote,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Cors {
    /// Exact origins. `*` is any origin, and a port of `*` any port.
    pub origins: Vec<String>,
    pub methods: Vec<String>,
    pub headers: Vec<String>,
    pub expose_headers: Vec<String>,
    pub credentials: bool,
    pub max_age_seconds: Option<u64>,
}

/// A fixed gateway token for old clients.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StaticToken {
    pub digest: Digest,
    pub member: String,
}
