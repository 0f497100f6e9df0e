use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Duration, Role, Status, formats};

/// The Community and role that the link gives, and how long it works.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "Invite", namespaced, category = "wicket")]
#[kube(
    doc = "A link that makes whoever follows it a Member of a Community. The link goes to a Secret.",
    status = "InviteStatus",
    printcolumn(name = "Community", type_ = "string", json_path = ".spec.community"),
    printcolumn(name = "Role", type_ = "string", json_path = ".spec.role"),
    printcolumn(name = "Uses", type_ = "integer", json_path = ".status.uses"),
    printcolumn(name = "Secret", type_ = "string", json_path = ".status.secretName"),
    printcolumn(name = "Expires", type_ = "string", json_path = ".status.expiresAt", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct InviteSpec {
    /// The Community to join.
    #[schemars(with = "formats::Name")]
    pub community: String,
    /// The role in that Community.
    #[serde(default)]
    pub role: Role,
    /// How many people may use it. Absent: any number.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub max_uses: Option<u32>,
    /// How long it works, from its creation. Absent: until it is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[x_kube(validation = Rule::new("self.matches('[1-9]')").message("must be longer than zero"))]
    pub ttl: Option<Duration>,
    /// The Secret that gets the link, under the key `link`. Absent: this resource's name and `-invite`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub secret_name: Option<String>,
}

/// Whether the link still works, and how often it has been used.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct InviteStatus {
    #[serde(flatten)]
    pub common: Status,
    /// Whether the link works.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<InvitePhase>,
    /// How many people have joined by it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uses: Option<i64>,
    /// The Secret that holds the link.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<String>,
    /// When the link stops working.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum InvitePhase {
    Open,
    Expired,
    UsedUp,
    Revoked,
}
