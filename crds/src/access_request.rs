use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Decision, Duration, Status, formats};

/// What is asked for, and the decision on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "AccessRequest", namespaced, category = "wicket")]
#[kube(
    doc = "A Member's request to be in an AccessPolicy's group for a while.",
    status = "AccessRequestStatus",
    selectable = ".status.phase",
    printcolumn(name = "Member", type_ = "string", json_path = ".spec.member"),
    printcolumn(name = "Policy", type_ = "string", json_path = ".spec.policy"),
    printcolumn(name = "Duration", type_ = "string", json_path = ".spec.duration"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Until", type_ = "string", json_path = ".status.expiresAt"),
    printcolumn(name = "Why", type_ = "string", json_path = ".spec.reason", priority = 1),
    printcolumn(name = "Decided by", type_ = "string", json_path = ".status.decidedBy", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[x_kube(validation = Rule::new("oldSelf.decision == 'Pending' || self.decision == oldSelf.decision")
    .message("a decision is final"))]
#[x_kube(validation = Rule::new(
    "self.member == oldSelf.member && self.policy == oldSelf.policy && self.duration == oldSelf.duration \
     && self.reason == oldSelf.reason"
).message("only decision can change: delete the request, and make another"))]
pub struct AccessRequestSpec {
    /// Who gets the group.
    #[schemars(with = "formats::Name")]
    pub member: String,
    /// The AccessPolicy.
    #[schemars(with = "formats::Name")]
    pub policy: String,
    /// How long, from the decision.
    #[x_kube(validation = Rule::new("self.matches('[1-9]')").message("must be longer than zero"))]
    pub duration: Duration,
    /// Why, for the approver and the audit log: one line of at most 500 bytes.
    #[schemars(length(min = 1, max = 500))]
    pub reason: String,
    /// Setting it needs the verb `approve` on the policy. It is final.
    #[serde(default)]
    pub decision: Decision,
}

/// How far the request has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AccessRequestStatus {
    #[serde(flatten)]
    pub common: Status,
    /// Only an `Active` request gives the group. `Refused` was approved, and could not be carried out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<AccessRequestPhase>,
    /// Who approved or denied it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decided_by: Option<String>,
    /// When they did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decided_at: Option<Time>,
    /// When the group ends, or ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AccessRequestPhase {
    Pending,
    Active,
    Denied,
    Refused,
    Expired,
    Ended,
}
