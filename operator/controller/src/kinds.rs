//! Wicket's resource kinds, with their CRDs.

use std::sync::LazyLock;

use kube::core::ApiResource;
use kube::core::cel::{CompiledSchema, compile_schema};
use serde_json::Value;
use wicket_authority::ResourceKind;

/// Every kind, ordered so that each comes before the kinds that refer to it.
pub const KINDS: [ResourceKind; 8] = [
    ResourceKind::Community,
    ResourceKind::OAuthProvider,
    ResourceKind::Member,
    ResourceKind::Gate,
    ResourceKind::Invite,
    ResourceKind::EnrollmentRequest,
    ResourceKind::AccessPolicy,
    ResourceKind::AccessRequest,
];

/// A kind's CRD.
pub struct Definition {
    pub kind: ResourceKind,
    pub api: ApiResource,
    pub schema: Value,
}

static DEFINITIONS: LazyLock<Vec<Definition>> = LazyLock::new(|| {
    let define = |kind: ResourceKind| {
        let crd = wicket_crds::all_definitions().into_iter().find(|crd| crd.spec.names.kind == format!("{kind:?}"));
        let spec = crd.expect("every kind has a CRD").spec;
        let schema = spec.versions[0].schema.as_ref().map(|schema| &schema.open_api_v3_schema);
        let schema = serde_json::json!(schema);
        let api = ApiResource {
            group: spec.group,
            version: spec.versions[0].name.clone(),
            api_version: wicket_crds::API_VERSION.to_owned(),
            kind: spec.names.kind,
            plural: spec.names.plural,
        };
        Definition { kind, api, schema }
    };
    KINDS.map(define).into()
});

// Compiled lazily and apart from the definitions: on a cluster the API server evaluates the rules, so they are not
// needed.
static RULES: LazyLock<Vec<CompiledSchema>> =
    LazyLock::new(|| DEFINITIONS.iter().map(|definition| compile_schema(&definition.schema)).collect());

fn position(kind: ResourceKind) -> usize {
    KINDS.iter().position(|listed| *listed == kind).expect("every kind is listed")
}

pub fn definition(kind: ResourceKind) -> &'static Definition {
    &DEFINITIONS[position(kind)]
}

pub fn cel_rules(kind: ResourceKind) -> &'static CompiledSchema {
    &RULES[position(kind)]
}

pub fn name(kind: ResourceKind) -> &'static str {
    &definition(kind).api.kind
}

pub fn from_name(name: &str) -> Option<ResourceKind> {
    DEFINITIONS.iter().find(|definition| definition.api.kind == name).map(|definition| definition.kind)
}

/// Whether the kind may be in an application's namespace. The other kinds belong in the operator's.
pub fn allowed_in_any_namespace(kind: ResourceKind) -> bool {
    matches!(kind, ResourceKind::Gate | ResourceKind::EnrollmentRequest)
}
