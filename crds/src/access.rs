use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Role;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Access {
    /// Any of these roles: in the credential's Community if the Gate lists communities, else in the installation.
    /// An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 3))]
    pub roles: Option<Vec<Role>>,
    /// Any of these roles in the installation. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 3))]
    pub installation_roles: Option<Vec<Role>>,
    /// Any of these groups. A provider's start with its name: `github:acme:sre`. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 512)))]
    pub groups: Option<Vec<String>>,
    /// Any of these Members. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub members: Option<Vec<String>>,
    /// Addresses or CIDR ranges, one of which the client must be in. An empty list admits nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 64)))]
    pub networks: Option<Vec<String>>,
}
