//! A resource of any kind, and the key that identifies it.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use serde::de::DeserializeOwned;
use serde_json::Value;
use wicket_authority::{Resource, ResourceKind, Revision};
use wicket_link::GateKey;

use crate::error::FieldError;
use crate::schema::check_structure;
use crate::{Error, kinds};

/// An OAuthProvider's condition while it gives no answer about some people.
pub(crate) const RECHECKS_FAILING: &str = "RechecksFailing";

/// The annotation with an Invite's first uid. A copy from a backup has another.
pub(crate) const RECORDED_UID: &str = "wicket.auth/uid";
/// The annotation in which admission records who created a request.
pub(crate) const REQUESTED_BY: &str = "wicket.auth/requested-by";
/// The annotation in which admission records when an AccessRequest was decided on.
pub(crate) const DECIDED_AT: &str = "wicket.auth/decided-at";

/// The most pods or Services that a status or a message lists, so that it stays small.
pub(crate) const MAX_LISTED: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub kind: ResourceKind,
    pub namespace: String,
    pub name: String,
}

impl Key {
    pub fn new(kind: ResourceKind, namespace: &str, name: &str) -> Self {
        Self { kind, namespace: namespace.to_owned(), name: name.to_owned() }
    }

    pub fn path(&self) -> String {
        format!("{}/{}", self.namespace, self.name)
    }

    pub fn manifest(&self, spec: &Value) -> Value {
        serde_json::json!({
            "apiVersion": wicket_crds::API_VERSION,
            "kind": kinds::name(self.kind),
            "metadata": {"name": self.name, "namespace": self.namespace},
            "spec": spec,
        })
    }

    pub fn gate(&self) -> GateKey {
        GateKey { namespace: self.namespace.clone(), name: self.name.clone() }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {}", kinds::name(self.kind), self.path())
    }
}

/// A resource of any of Wicket's kinds. Its spec stays untyped, so that one invalid resource does not stop the others
/// from being listed.
#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub key: Key,
    pub uid: String,
    pub generation: i64,
    pub created: Timestamp,
    /// Only the annotations whose names start with `wicket.auth/`.
    pub annotations: BTreeMap<String, String>,
    pub managed_by: Option<String>,
    pub spec: Value,
    pub status: Value,
}

impl Object {
    pub fn new(kind: ResourceKind, metadata: ObjectMeta, mut body: Value) -> Self {
        let managed_by = deployment_tool(&metadata).map(str::to_owned);
        let mut annotations = metadata.annotations.unwrap_or_default();
        annotations.retain(|name, _| name.starts_with("wicket.auth/"));
        Self {
            key: Key {
                kind,
                namespace: metadata.namespace.unwrap_or_default(),
                name: metadata.name.unwrap_or_default(),
            },
            uid: metadata.uid.unwrap_or_default(),
            generation: metadata.generation.unwrap_or(1),
            created: metadata.creation_timestamp.map_or_else(Timestamp::now, |time| time.0),
            annotations,
            managed_by,
            spec: body["spec"].take(),
            status: body["status"].take(),
        }
    }

    /// Parses the spec. A field that this version does not know is an error, since it may be a restriction.
    pub fn spec<T: DeserializeOwned>(&self) -> Result<T, Error> {
        let mut spec = self.spec.clone();
        check_structure(&kinds::definition(self.key.kind).schema["properties"]["spec"], &mut spec, "spec")?;
        serde_path_to_error::deserialize(spec)
            .map_err(|error| FieldError::new(format!("spec.{}", error.path()), error.into_inner()).into())
    }

    /// The id of a Member or a Community. Until `spec.id` is filled in it is the uid, so all replicas agree on it from
    /// the start. The status keeps it through an update that leaves it out.
    pub fn id(&self) -> &str {
        self.spec["id"].as_str().or(self.status["id"].as_str()).unwrap_or(&self.uid)
    }

    pub fn revision(&self) -> Revision {
        Revision { uid: self.uid.clone(), generation: self.generation }
    }

    /// Reads the raw spec, so that it holds for a Member that is otherwise invalid.
    pub(crate) fn is_suspended_member(&self) -> bool {
        self.key.kind == ResourceKind::Member && self.spec["suspended"] == true
    }

    /// Whether the two are the same, apart from their status.
    pub fn equals_ignoring_status(&self, other: &Self) -> bool {
        (&self.uid, self.generation, &self.annotations, &self.managed_by)
            == (&other.uid, other.generation, &other.annotations, &other.managed_by)
    }

    pub fn is_unchanged_since(&self, read: &Resource) -> bool {
        (&self.uid, &self.spec) == (&read.uid, &read.spec)
    }

    pub fn owner_reference(&self) -> OwnerReference {
        OwnerReference {
            api_version: wicket_crds::API_VERSION.to_owned(),
            kind: kinds::name(self.key.kind).to_owned(),
            name: self.key.name.clone(),
            uid: self.uid.clone(),
            ..OwnerReference::default()
        }
    }
}

impl From<Object> for Resource {
    fn from(object: Object) -> Self {
        let Object { key: Key { namespace, name, .. }, uid, spec, status, managed_by, .. } = object;
        Self { namespace, name, uid, spec, status, managed_by }
    }
}

fn deployment_tool(metadata: &ObjectMeta) -> Option<&'static str> {
    let labels_and_annotations = || metadata.labels.iter().chain(&metadata.annotations).flatten();
    let has = |wanted: &str| labels_and_annotations().any(|(name, _)| name == wanted);
    if has("argocd.argoproj.io/tracking-id") || has("argocd.argoproj.io/instance") {
        Some("Argo CD")
    } else if has("kustomize.toolkit.fluxcd.io/name") || has("helm.toolkit.fluxcd.io/name") {
        Some("Flux")
    } else {
        labels_and_annotations()
            .any(|(name, value)| name == "app.kubernetes.io/managed-by" && value == "Helm")
            .then_some("Helm")
    }
}

pub(crate) fn condition_of<'a>(object: &'a Object, name: &str) -> &'a Value {
    let mut conditions = object.status["conditions"].as_array().into_iter().flatten();
    conditions.find(|condition| condition["type"] == name).unwrap_or(&Value::Null)
}
