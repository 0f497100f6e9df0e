use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::core::Rule;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::formats;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Owner,
    Admin,
    #[default]
    Member,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KeyRef {
    /// The Secret, in this resource's namespace.
    #[schemars(with = "formats::Name")]
    pub name: String,
    /// The key within it.
    #[schemars(with = "formats::Key")]
    pub key: String,
}

// What every kind's status holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// The generation that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready` says whether the resource is in effect, and if not, why.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

/// An id never changes. An update may leave it out once the status has it, since the operator fills it in from there.
pub(crate) fn id_rule() -> Rule {
    Rule::new(
        "has(oldSelf.spec.id) \
         ? (has(self.spec.id) ? self.spec.id == oldSelf.spec.id \
            : has(oldSelf.status) && has(oldSelf.status.id) && oldSelf.status.id == oldSelf.spec.id) \
         : !has(self.spec.id) || !has(oldSelf.status) || !has(oldSelf.status.id) || self.spec.id == oldSelf.status.id",
    )
    .field_path(".spec.id")
    .message("id cannot be changed or removed")
}
