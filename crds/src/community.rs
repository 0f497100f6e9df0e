use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::common::id_rule;
use crate::{Status, formats};

/// The Community's id and the name that people see.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "Community", namespaced, category = "wicket")]
#[kube(
    doc = "A tenant, in which Members have roles of their own. Its name is the slug.",
    status = "CommunityStatus",
    plural = "communities",
    validation = id_rule(),
    printcolumn(name = "Display name", type_ = "string", json_path = ".spec.displayName"),
    printcolumn(name = "Id", type_ = "string", json_path = ".spec.id", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct CommunitySpec {
    /// Sent as `X-Community-Id`. Filled in if absent, and kept if an update leaves it out. State it in Git so that it survives a rebuild.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Id>")]
    pub id: Option<String>,
    /// The name that pages show.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 200))]
    pub display_name: Option<String>,
    /// Lets its owners invite to it and manage its members, without being admins of the installation. Absent: false.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owners_manage: Option<bool>,
}

/// Whether the Community is in effect.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CommunityStatus {
    #[serde(flatten)]
    pub common: Status,
    /// The id in effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
}
