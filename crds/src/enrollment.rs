use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Role, Status, formats};

/// The token that is asked for, and the decision on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "EnrollmentRequest", namespaced, category = "wicket")]
#[kube(
    doc = "A request for a token: a device's, named by its user code, or one applied by hand for a Secret.",
    status = "EnrollmentRequestStatus",
    shortname = "enrollment",
    shortname = "enrollments",
    selectable = ".status.phase",
    printcolumn(name = "Label", type_ = "string", json_path = ".spec.label"),
    printcolumn(name = "Source", type_ = "string", json_path = ".status.sourceIP"),
    printcolumn(name = "Member", type_ = "string", json_path = ".spec.member"),
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Scopes", type_ = "string", json_path = ".spec.scopes", priority = 1),
    printcolumn(name = "Decided by", type_ = "string", json_path = ".status.decidedBy", priority = 1),
    printcolumn(name = "User agent", type_ = "string", json_path = ".status.userAgent", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(
        name = "Reason",
        type_ = "string",
        json_path = r#".status.conditions[?(@.type=="Ready")].reason"#,
        priority = 1
    ),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Rule::new("oldSelf.decision == 'Pending' || self == oldSelf")
    .message("a decision is final, and freezes the spec"))]
#[x_kube(validation = Rule::new("self.decision != 'Approved' || has(self.member)")
    .message("member is required to approve a request"))]
pub struct EnrollmentRequestSpec {
    /// What the token is for. It becomes the token's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 200))]
    pub label: Option<String>,
    /// The Member that the token stands for: asked for, or set with the decision.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub member: Option<String>,
    /// Creates that Member on approval, instead of binding to one that exists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub create_member: Option<NewMember>,
    /// The token's scopes. The approver may remove some.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::Scope>", length(max = 32))]
    pub scopes: Vec<String>,
    /// The Gates that the token opens, as `namespace/name`. With none, any that the Member may enter.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<formats::GateName>", length(max = 64))]
    pub gates: Vec<String>,
    /// The Community that the token is bound to. Optional where the Member has just one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub community: Option<String>,
    /// On a request applied by hand: the Secret that gets the token, under the key `token`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub secret_name: Option<String>,
    /// Setting it needs the verb `approve` on the Member. It is final, and freezes the spec.
    #[serde(default)]
    pub decision: Decision,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewMember {
    /// The new Member's role in the installation.
    #[serde(default)]
    pub role: Role,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Decision {
    #[default]
    Pending,
    Approved,
    Denied,
}

/// Who asked, and how far the request has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EnrollmentRequestStatus {
    #[serde(flatten)]
    pub common: Status,
    /// `Approved` becomes `Issued` once the token has been collected or delivered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<EnrollmentPhase>,
    /// The address that the device asked from.
    #[serde(rename = "sourceIP", default, skip_serializing_if = "Option::is_none")]
    pub source_ip: Option<String>,
    /// What the device said that it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<String>,
    /// When the device's code stops working.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Time>,
    /// Who approved or denied it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decided_by: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum EnrollmentPhase {
    Pending,
    Approved,
    Issued,
    Denied,
    Expired,
}
