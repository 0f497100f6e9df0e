//! Wicket's Kubernetes resource types. Their doc comments become the schema's descriptions and the reference.
//!
//! After a change, `UPDATE=1 cargo test --workspace --test generated` writes the manifests and the reference again.

#![allow(clippy::duplicated_attributes, reason = "it takes printer columns of one type for repeats")]

mod access;
mod access_policy;
mod access_request;
mod common;
mod community;
mod duration;
mod enrollment;
mod formats;
mod gate;
mod invite;
mod member;
mod network_policy;
mod provider;
mod route;
mod upstream;
mod workload;

pub use access::Access;
pub use access_policy::{AccessPolicy, AccessPolicySpec, AccessPolicyStatus, MemberSelector};
pub use access_request::{AccessRequest, AccessRequestPhase, AccessRequestSpec, AccessRequestStatus};
pub use common::{KeyRef, Role, Status};
pub use community::{Community, CommunitySpec, CommunityStatus};
pub use duration::Duration;
pub use enrollment::{
    Decision, EnrollmentPhase, EnrollmentRequest, EnrollmentRequestSpec, EnrollmentRequestStatus, NewMember,
};
pub use gate::{
    Assertion, Capture, Cors, Gate, GatePods, GateSpec, GateStatus, GatewayToken, HeaderPreset, Headers, IdentityField,
    Mode, SameSite, Session, Sidecar, SidecarResources, StaticToken, Tls, Unmatched,
};
pub use invite::{Invite, InvitePhase, InviteSpec, InviteStatus};
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSONSchemaProps, JSONSchemaPropsOrArray,
};
use kube::CustomResourceExt;
pub use member::{Identity, Member, MemberSpec, MemberStatus, Membership, Token, TokenStatus};
pub use network_policy::{IpBlock, LabelOperator, LabelRequirement, LabelSelector, NetworkPolicy, Peer};
pub use provider::{CaBundleRef, Claims, OAuthProvider, OAuthProviderSpec, OAuthProviderStatus, ProviderType, SignUp};
pub use route::{Cache, Credential, LimitBy, RateLimit, Route, ToolRule};
pub use upstream::{Upstream, UpstreamTls};
pub use workload::Workload;

pub const GROUP: &str = "wicket.auth";
pub const API_VERSION: &str = "wicket.auth/v1alpha1";
/// The pod label that names its Gate.
pub const GATE_LABEL: &str = "wicket.auth/gate";
/// The annotation that names who decided on an EnrollmentRequest or an AccessRequest.
pub const DECIDED_BY: &str = "wicket.auth/decided-by";
/// The annotation by which a decision names the uid of the EnrollmentRequest that it is meant for.
pub const APPROVE_UID: &str = "wicket.auth/approve-uid";

/// The kinds of 0.1.0. The operator needs [`all_definitions`].
#[doc(hidden)]
pub fn definitions() -> [CustomResourceDefinition; 6] {
    let mut all = all_definitions().into_iter();
    std::array::from_fn(|_| all.next().expect("they come first"))
}

pub fn all_definitions() -> Vec<CustomResourceDefinition> {
    let mut definitions = vec![
        Gate::crd(),
        Member::crd(),
        OAuthProvider::crd(),
        EnrollmentRequest::crd(),
        Community::crd(),
        Invite::crd(),
        AccessPolicy::crd(),
        AccessRequest::crd(),
    ];
    let versions = definitions.iter_mut().flat_map(|definition| &mut definition.spec.versions);
    versions.filter_map(|version| version.schema.as_mut()?.open_api_v3_schema.as_mut()).for_each(fit_to_kubernetes);
    definitions
}

fn fit_to_kubernetes(schema: &mut JSONSchemaProps) {
    // It knows no unsigned formats, and warns of each. The schema's `minimum` keeps such a number from being negative.
    match schema.format.as_deref() {
        Some("uint8" | "uint16") => schema.format = Some("int32".to_owned()),
        Some("uint32" | "uint64" | "uint") => schema.format = Some("int64".to_owned()),
        _ => {}
    }
    // kubectl refuses a list of CRDs that has null among an enum's values. Without `nullable`, the API server
    // drops a field that is null.
    if let Some(values) = &mut schema.enum_ {
        values.retain(|value| !value.0.is_null());
        schema.nullable = None;
    }
    schema.properties.iter_mut().flat_map(|properties| properties.values_mut()).for_each(fit_to_kubernetes);
    if let Some(JSONSchemaPropsOrArray::Schema(item)) = &mut schema.items {
        fit_to_kubernetes(item);
    }
}
