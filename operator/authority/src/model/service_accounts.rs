//! What the authority needs of a cluster, to take its ServiceAccounts' tokens.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::error::Result;
use super::workload::{WorkloadSelector, workload_credential_id};

#[async_trait]
pub trait ServiceAccounts: Send + Sync {
    /// The keys that the cluster signs tokens with, as a JSON Web Key Set.
    async fn signing_keys(&self) -> Result<serde_json::Value>;

    /// Asks the cluster about the token, and checks that its account and pod exist now. A refusal is `Unauthenticated`.
    async fn review(&self, token: &str, audience: &str) -> Result<TokenBinding>;
}

/// The objects that a ServiceAccount's token ends with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TokenBinding {
    pub namespace: String,
    pub account: BoundObject,
    pub pod: Option<BoundObject>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BoundObject {
    pub name: String,
    pub uid: String,
}

impl TokenBinding {
    /// As `namespace/name`.
    pub fn account_name(&self) -> String {
        format!("{}/{}", self.namespace, self.account.name)
    }

    /// It is the same for all of a pod's tokens, so a rate limit by token does not start afresh with each.
    pub(crate) fn credential_id(&self) -> String {
        let instance = self.pod.as_ref().unwrap_or(&self.account);
        workload_credential_id(&WorkloadSelector::ServiceAccount(self.account_name()), &instance.uid)
    }
}
