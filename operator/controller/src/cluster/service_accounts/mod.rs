//! The cluster's word on a ServiceAccount's token: its signing keys, a review, and whether its account and pod exist.

mod watch;

use std::fmt::Debug;

use async_trait::async_trait;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{Pod, ServiceAccount};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::api::ListParams;
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use wicket_authority::{BoundObject, Error as AuthorityError, ServiceAccounts, TokenBinding};

use super::{Cluster, call_api};
use crate::Error;

/// The API server serves the keys here, whatever address its discovery document gives for them.
const KEYS_PATH: &str = "/openid/v1/jwks";
/// A pod that has finished stays until someone deletes it. So does one that the kubelet has evicted.
const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";

#[async_trait]
impl ServiceAccounts for Cluster {
    async fn signing_keys(&self) -> Result<serde_json::Value, AuthorityError> {
        let request = axum::http::Request::get(KEYS_PATH).body(Vec::new());
        let request = request.map_err(|error| AuthorityError::Internal(error.to_string()))?;
        call_api("read the cluster's signing keys", self.client.request(request)).await.map_err(unavailable)
    }

    async fn review(&self, token: &str, audience: &str) -> Result<TokenBinding, AuthorityError> {
        let _permit = self.workload_reviews.acquire().await;
        let binding = self.review_token(token, audience).await.map_err(unavailable)?.ok_or_else(|| {
            let causes = "its ServiceAccount or its pod has been deleted, or this cluster did not sign it";
            AuthorityError::Unauthenticated(format!("the API server refuses the token: {causes}"))
        })?;
        // The API server remembers a success for ten seconds, and takes a deleted pod's token for a minute.
        match self.why_ended(&binding).await.map_err(unavailable)? {
            Some(reason) => Err(AuthorityError::Unauthenticated(reason)),
            None => Ok(binding),
        }
    }
}

impl Cluster {
    /// Reads the account and the pod from the API server, past every cache.
    async fn why_ended(&self, binding: &TokenBinding) -> Result<Option<String>, Error> {
        let TokenBinding { namespace, account, pod } = binding;
        let pod_is_live = async {
            match pod {
                Some(pod) => {
                    self.is_live::<Pod>(namespace, pod, &format!("metadata.name={},{UNFINISHED}", pod.name)).await
                }
                None => Ok(true),
            }
        };
        let by_name = format!("metadata.name={}", account.name);
        let (has_account, has_pod) =
            tokio::try_join!(self.is_live::<ServiceAccount>(namespace, account, &by_name), pod_is_live)?;
        Ok(end_reason(binding, has_account, has_pod))
    }

    /// Whether the object is among those that the field selector finds.
    async fn is_live<K>(&self, namespace: &str, object: &BoundObject, fields: &str) -> Result<bool, Error>
    where
        K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + DeserializeOwned + Debug,
    {
        let api = Api::<K>::namespaced(self.client.clone(), namespace);
        let params = ListParams::default().fields(fields);
        let found = call_api(&format!("read a {}", K::kind(&())), api.list_metadata(&params)).await?;
        Ok(found.iter().any(|found| live_uid(&found.metadata) == Some(&object.uid)))
    }
}

/// An object counts as gone from the moment of its deletion, whatever grace period or finalizer keeps it there.
fn live_uid(metadata: &ObjectMeta) -> Option<&String> {
    metadata.uid.as_ref().filter(|_| metadata.deletion_timestamp.is_none())
}

fn end_reason(binding: &TokenBinding, has_account: bool, has_pod: bool) -> Option<String> {
    match &binding.pod {
        _ if !has_account => Some(format!("the token's ServiceAccount {} has been deleted", binding.account_name())),
        Some(pod) if !has_pod => {
            Some(format!("the token's pod {}/{} has been deleted, or has finished", binding.namespace, pod.name))
        }
        _ => None,
    }
}

/// No failure of the API server says anything about the token.
fn unavailable(error: Error) -> AuthorityError {
    AuthorityError::Unavailable(error.message)
}
