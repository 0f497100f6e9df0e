use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Duration, Role, Status, formats};

/// The group that can be asked for, by whom, and who decides.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "AccessPolicy", namespaced, category = "wicket")]
#[kube(
    doc = "A group that Members can ask to be in for a while, by an AccessRequest.",
    status = "AccessPolicyStatus",
    plural = "accesspolicies",
    printcolumn(name = "Group", type_ = "string", json_path = ".spec.group"),
    printcolumn(name = "Longest", type_ = "string", json_path = ".spec.maxDuration"),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
pub struct AccessPolicySpec {
    /// What an approved request adds to its Member, without editing the Member.
    #[schemars(with = "formats::Group")]
    pub group: String,
    /// Who may ask: whoever is in each list that is given. A group that a request gave does not count.
    #[x_kube(validation = Rule::new(HAS_A_LIST).message("needs groups, members or roles"))]
    pub eligible: MemberSelector,
    /// Who may decide at the portal, in the same terms. Absent: only holders of the verb `approve` on this policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[x_kube(validation = Rule::new(HAS_A_LIST).message("needs groups, members or roles"))]
    pub approvers: Option<MemberSelector>,
    /// The longest that a request may ask for.
    #[x_kube(validation = Rule::new("self.matches('[1-9]')").message("must be longer than zero"))]
    pub max_duration: Duration,
}

const HAS_A_LIST: &str = "has(self.groups) || has(self.members) || has(self.roles)";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MemberSelector {
    /// Any of these groups. A provider's start with its name: `github:acme:sre`. An empty list matches nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 512)))]
    pub groups: Option<Vec<String>>,
    /// Any of these Members. An empty list matches nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub members: Option<Vec<String>>,
    /// Any of these roles in the installation. An empty list matches nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 3))]
    pub roles: Option<Vec<Role>>,
}

/// Whether the policy is in effect.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AccessPolicyStatus {
    #[serde(flatten)]
    pub common: Status,
}
