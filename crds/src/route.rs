use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Duration, Role, formats};

// This type reads an empty list as an absent one, so change a stored Gate by a patch, never by writing it back whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Route {
    /// Whole segments: `*` is one, and `**` any number.
    #[schemars(with = "formats::Path")]
    pub path: String,
    /// In capitals. With none, every method.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16), inner(length(min = 1, max = 32)))]
    pub methods: Vec<String>,
    /// The application's port for this route, in place of the Gate's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub port: Option<u16>,
    /// Lets everyone through. A caller who has a credential is still identified.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub public: bool,
    /// The kinds of credential to accept. With none, a session or a token.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 8))]
    pub auth: Vec<Credential>,
    /// A token needs all of these. A session holds every scope.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::Scope>", length(max = 32))]
    pub scopes: Vec<String>,
    /// Any of these roles: in the credential's Community if the Gate lists communities, else in the installation.
    /// An empty list admits nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 3))]
    pub roles: Vec<Role>,
    /// Any of these roles in the installation. An empty list admits nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 3))]
    pub installation_roles: Vec<Role>,
    /// Any of these groups. A provider's start with its name: `github:acme:sre`. An empty list admits nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 512)))]
    pub groups: Vec<String>,
    /// Any of these Members. An empty list admits nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub members: Vec<String>,
    /// Addresses or CIDR ranges, one of which the client must be in, even on a public route. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 64)))]
    pub networks: Option<Vec<String>>,
    /// In place of the Gate's `cache`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cache: Option<Cache>,
    /// Counted in each pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<RateLimit>,
    /// Also takes a gateway token from a WebSocket's first message.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub first_message: bool,
    /// Who may call which tool of an MCP server. The first rule that matches decides, and a tool that matches none is
    /// refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 64))]
    pub tools: Option<Vec<ToolRule>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ToolRule {
    /// Tools' names, in which `*` stands for any text.
    #[schemars(length(min = 1, max = 128), inner(length(min = 1, max = 256)))]
    pub names: Vec<String>,
    /// Any of these roles, as on a route. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 3))]
    pub roles: Option<Vec<Role>>,
    /// Any of these groups. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 512)))]
    pub groups: Option<Vec<String>>,
    /// Any of these Members. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub members: Option<Vec<String>>,
    /// A token needs all of these. A session holds every scope.
    // A pattern, since a CEL rule this deep in lists is over the API server's cost limit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32), inner(length(max = 64), pattern("^[-A-Za-z0-9_.:/]+$")))]
    pub scopes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Credential {
    Session,
    Token,
    WebhookToken,
    GatewayToken,
    AccessToken,
    OAuth,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Cache {
    #[default]
    Unchanged,
    Private,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
pub struct RateLimit {
    /// How many requests are allowed in each period.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    pub requests: u32,
    /// The period.
    #[x_kube(validation = Rule::new("self.matches('[1-9]')").message("must be longer than zero"))]
    pub per: Duration,
    /// Who has an allowance each.
    #[serde(default)]
    pub by: LimitBy,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LimitBy {
    #[default]
    Member,
    Token,
    Address,
}
