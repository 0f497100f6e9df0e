use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::common::id_rule;
use crate::{Duration, KeyRef, Role, Status, Workload, formats};

/// Who the person or machine is, what they may do, and how they sign in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "Member", namespaced, category = "wicket")]
#[kube(
    doc = "A person or a machine that Wicket knows.",
    status = "MemberStatus",
    validation = id_rule(),
    printcolumn(name = "Role", type_ = "string", json_path = ".spec.role"),
    printcolumn(name = "Email", type_ = "string", json_path = ".spec.email"),
    printcolumn(name = "Suspended", type_ = "boolean", json_path = ".spec.suspended"),
    printcolumn(name = "Id", type_ = "string", json_path = ".spec.id", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct MemberSpec {
    /// Sent as `X-User-Id`. Filled in if absent, and kept if an update leaves it out. State it in Git so that it survives a rebuild.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Id>")]
    pub id: Option<String>,
    /// The name that pages show.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 200))]
    pub display_name: Option<String>,
    /// Sent as `X-User-Email`, and used with a password. Its case does not matter.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Email>")]
    pub email: Option<String>,
    /// The role in the installation. Owners and admins manage Members.
    #[serde(default)]
    pub role: Role,
    /// Groups for routes to test, beside those that providers report.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::Group>", length(max = 512))]
    pub groups: Vec<String>,
    /// The Communities that the Member is in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub communities: Vec<Membership>,
    /// The accounts at providers that sign in as this Member.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub identities: Vec<Identity>,
    /// A password to sign in with, together with `email`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_secret_ref: Option<KeyRef>,
    /// Tokens for Wicket to keep in Secrets, or to accept from another system. Removing an entry revokes its token.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub tokens: Vec<Token>,
    /// The ServiceAccounts and outside workloads whose own tokens stand for this Member.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    pub workloads: Vec<Workload>,
    /// Refuses all of the Member's credentials, until it is unset.
    #[serde(default)]
    pub suspended: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Membership {
    /// The Community.
    #[schemars(with = "formats::Name")]
    pub name: String,
    /// The role in it.
    #[serde(default)]
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Rule::new("[has(self.subject), has(self.login), has(self.email)].exists_one(given, given)")
    .message("give exactly one of subject, login and email"))]
pub struct Identity {
    /// The OAuthProvider.
    #[schemars(with = "formats::Name")]
    pub provider: String,
    /// The account's unchanging id at the provider.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 255))]
    pub subject: Option<String>,
    /// The account's name. It finds the subject at the first sign-in, and the subject counts from then on.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 255))]
    pub login: Option<String>,
    /// An address that the provider has verified. Like `login`, it only finds the subject.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Email>")]
    pub email: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Rule::new("has(self.secretName) != has(self.sha256)")
    .message("give exactly one of secretName and sha256"))]
pub struct Token {
    /// The token's label.
    #[schemars(with = "formats::Name")]
    pub name: String,
    /// The Secret that gets the token, under the key `token`. Deleting the Secret replaces the token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub secret_name: Option<String>,
    /// The SHA-256 of a token that another system made, in hexadecimal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Sha256>")]
    pub sha256: Option<String>,
    /// With none, it passes only routes that ask for none. With `admin`, it works at the portal and at no Gate.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::Scope>", length(max = 32))]
    pub scopes: Vec<String>,
    /// The Gates that it opens, as `namespace/name`. With none, any that the Member may enter.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::GateName>", length(max = 64))]
    pub gates: Vec<String>,
    /// The Community that it is bound to. Optional where the Member has just one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub community: Option<String>,
    /// Makes it a webhook token, for this one path.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Path>")]
    pub webhook_path: Option<String>,
    /// How long each token lives. With a third of that left, the Secret gets a new one. Absent: until it is revoked.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[x_kube(validation = Rule::new("self.matches('[1-9]')").message("must be longer than zero"))]
    pub ttl: Option<Duration>,
}

/// Whether the Member is in effect, and the state of their tokens.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemberStatus {
    #[serde(flatten)]
    pub common: Status,
    /// The id in effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The entries of `spec.tokens` that are in their Secrets.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<TokenStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TokenStatus {
    /// The entry's name.
    pub name: String,
    /// The Secret that holds the token.
    pub secret_name: String,
    /// When that token stops working.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
}
