//! Asks the API server whose a ServiceAccount's token is.

use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::Api;
use kube::api::PostParams;
use wicket_authority::{BoundObject, TokenBinding};

use super::{Cluster, call_api};
use crate::Error;

impl Cluster {
    /// `None` unless it is a ServiceAccount's token that is valid for `audience`.
    pub(super) async fn review_token(&self, token: &str, audience: &str) -> Result<Option<TokenBinding>, Error> {
        let spec = TokenReviewSpec { token: Some(token.to_owned()), audiences: Some(vec![audience.to_owned()]) };
        let (api, review) = (Api::all(self.client.clone()), TokenReview { spec, ..TokenReview::default() });
        let reviewed = call_api("review a pod's token", api.create(&PostParams::default(), &review)).await?;
        Ok(binding_of(reviewed, audience))
    }
}

fn binding_of(review: TokenReview, audience: &str) -> Option<TokenBinding> {
    let status = review.status.filter(|status| status.authenticated == Some(true))?;
    if !status.audiences?.iter().any(|confirmed| confirmed == audience) {
        return None;
    }
    let user = status.user?;
    let (namespace, name) = user.username.as_ref()?.strip_prefix("system:serviceaccount:")?.split_once(':')?;
    let mut extra = user.extra.unwrap_or_default();
    let mut take = |name: &str| extra.remove(&format!("authentication.kubernetes.io/{name}"))?.pop();
    Some(TokenBinding {
        namespace: namespace.to_owned(),
        account: BoundObject { name: name.to_owned(), uid: user.uid? },
        pod: take("pod-name").zip(take("pod-uid")).map(|(name, uid)| BoundObject { name, uid }),
    })
}
