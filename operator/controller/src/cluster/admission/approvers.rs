//! Who is deciding on a request, whether they may, and the signature that says so.

use k8s_openapi::api::authorization::v1::{ResourceAttributes, SubjectAccessReview, SubjectAccessReviewSpec};
use kube::Api;
use kube::api::PostParams;
use wicket_authority::{ResourceKind, is_same_person};

use super::Request;
use crate::cluster::{Cluster, SERVICE_ACCOUNT, call_api, fetch};
use crate::object::REQUESTED_BY;
use crate::{Error, Key, Object, Reason, kinds};

impl Cluster {
    pub(super) fn is_from_operator(&self, request: &Request) -> bool {
        let operator = format!("system:serviceaccount:{}:{SERVICE_ACCOUNT}", self.policy.namespace);
        request.user_info.username.as_ref() == Some(&operator)
    }

    pub(super) async fn require_verb(
        &self,
        request: &Request,
        verb: &str,
        kind: ResourceKind,
        name: Option<String>,
    ) -> Result<(), Error> {
        let (user, namespace) = (request.user_info.clone(), &self.policy.namespace);
        let plural = &kinds::definition(kind).api.plural;
        let refusal = format!(
            "{} lacks the verb {verb} on {} in the namespace {namespace}",
            user.username.as_deref().unwrap_or_default(),
            name.as_ref().map_or(plural.clone(), |name| format!("the {} {name}", kinds::name(kind))),
        );
        let resource_attributes = Some(ResourceAttributes {
            group: Some(wicket_crds::GROUP.to_owned()),
            resource: Some(plural.clone()),
            namespace: Some(namespace.clone()),
            name,
            verb: Some(verb.to_owned()),
            ..ResourceAttributes::default()
        });
        let spec = SubjectAccessReviewSpec {
            user: user.username,
            uid: user.uid,
            groups: user.groups,
            extra: user.extra,
            resource_attributes,
            non_resource_attributes: None,
        };
        let api = Api::all(self.client.clone());
        let review = SubjectAccessReview { spec, ..SubjectAccessReview::default() };
        let reviewed: SubjectAccessReview =
            call_api("check the approver's rights", api.create(&PostParams::default(), &review)).await?;
        match reviewed.status.is_some_and(|status| status.allowed) {
            true => Ok(()),
            false => Err(Reason::NotAllowed.because(refusal)),
        }
    }

    /// Whether the approver is the Member that a request is for, or whoever applied it.
    pub(super) async fn is_own_request(&self, request: &Object, member: &str, approver: &str) -> Result<bool, Error> {
        let found = fetch(&self.client, &Key::new(ResourceKind::Member, &self.policy.namespace, member)).await?;
        let email = found.as_ref().and_then(|found| found.spec["email"].as_str());
        let is_requester = request.annotations.get(REQUESTED_BY).is_some_and(|requester| requester == approver);
        Ok(is_requester || is_same_person(approver, member, email))
    }

    pub(super) fn sign_decision(&self, request: &Object, decider: &str) -> Result<String, Error> {
        let keys = self.keys.borrow().clone().ok_or_else(|| Reason::Unavailable.because("there is no key yet"))?;
        keys.signer.sign(request, decider)
    }
}
