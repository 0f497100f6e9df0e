//! What the reconcilers need from where the resources live.

use std::collections::BTreeMap;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use secrecy::SecretString;
use serde_json::Value;
use wicket_authority::{Resource, ResourceKind};
use wicket_crds::{GatePods, GateSpec};

use crate::{Fault, Key, Object, Reason, kinds};

#[derive(Debug)]
pub enum Event {
    /// Every resource of the kind. Never a part of them.
    Listed(ResourceKind, Vec<Object>),
    Applied(Object),
    Deleted(Object),
    SecretChanged {
        namespace: String,
        name: String,
    },
    /// Something that Gates' status rests on: in one namespace, or in all.
    WorkloadsChanged {
        namespace: Option<String>,
    },
}

#[derive(Debug)]
pub enum Written {
    Patched(Box<Object>),
    Deleted,
    /// The resource had changed.
    Nothing,
}

impl Written {
    pub fn patched(object: Object) -> Self {
        Self::Patched(Box::new(object))
    }
}

#[async_trait]
pub trait Backend: Send + Sync {
    /// Starts with a list of each kind.
    fn events(&self) -> BoxStream<'static, Event>;

    fn secrets(&self) -> &dyn Secrets;

    async fn get(&self, key: &Key) -> Result<Option<Object>, Fault>;

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Fault>;

    /// A JSON merge patch of `spec` and `metadata.annotations`.
    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Fault>;

    async fn delete(&self, key: &Key) -> Result<(), Fault>;

    /// Patches the resource, or without a patch deletes it, if it has the uid and spec that were `read`.
    ///
    /// This default looks and then writes. Where others write too, replace it with one step.
    async fn write_if_unchanged(&self, key: &Key, read: &Resource, patch: Option<Value>) -> Result<Written, Fault> {
        match (self.get(key).await?.is_some_and(|now| now.is_unchanged_since(read)), patch) {
            (false, _) => Ok(Written::Nothing),
            (true, Some(patch)) => self.patch(key, patch).await.map(Written::patched),
            (true, None) => self.delete(key).await.map(|()| Written::Deleted),
        }
    }

    /// Records [`Object::id`] where it lasts, and gives the object as it then is.
    async fn keep_id(&self, object: &Object) -> Result<Object, Fault>;

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Fault>;

    /// Tells whoever watches the resource that its readiness has changed.
    async fn announce(&self, object: &Object, ready: bool, reason: &str, message: &str);

    /// Who decided on an EnrollmentRequest, if the decision can be trusted.
    fn decider(&self, request: &Object) -> Option<String>;
}

#[async_trait]
pub trait Secrets: Send + Sync {
    /// Fresh, never cached.
    async fn secret(&self, namespace: &str, name: &str) -> Result<Option<Secret>, Fault>;

    /// Sets one key, and refuses a Secret that was not made for `owner`.
    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        entry: (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Fault>;

    /// Leaves alone a Secret that was not made for `owner`.
    async fn delete_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<(), Fault>;
}

#[derive(Clone, Debug, Default)]
pub struct Secret {
    pub data: BTreeMap<String, SecretString>,
    /// Changes when the data does.
    pub version: String,
    /// The [`Owner::name`] that Wicket made it for.
    pub owner: Option<String>,
}

/// What Wicket makes a Secret for.
pub struct Owner {
    /// It holds no uid, so that a resource restored from a backup finds its Secret again.
    pub name: String,
    pub reference: Option<OwnerReference>,
}

impl Owner {
    pub fn of(object: &Object) -> Self {
        let name = format!("{}/{}", kinds::name(object.key.kind), object.key.path());
        Self { name, reference: Some(object.owner_reference()) }
    }

    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), reference: None }
    }

    pub fn may_write(&self, name: &str, existing: Option<&Secret>) -> Result<(), Fault> {
        match existing {
            Some(secret) if secret.owner.as_ref() != Some(&self.name) => Err(Reason::SecretNotOwned.because(format!(
                "the Secret {name} exists, and Wicket did not make it for this: choose another name"
            ))),
            _ => Ok(()),
        }
    }
}

/// What stands behind Gates: pods, or the listeners of `wicket dev`.
#[async_trait]
pub trait Workloads: Send + Sync {
    async fn prepare(&self, gate: &Object, spec: &GateSpec) -> Result<Survey, Fault>;

    /// The Gate has been deleted.
    fn forget(&self, _gate: &Key) {}

    /// In place of `prepare` for a Gate that is gone or cannot be read: its pods may still need protecting.
    async fn protect_remains(&self, _gate: &Key) -> Result<(), Fault> {
        Ok(())
    }

    /// The Gates, existing or not, that `protect_remains` may have work for: in one namespace, or in all.
    fn remains(&self, _namespace: Option<&str>) -> Vec<Key> {
        Vec::new()
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Survey {
    pub pods: Option<GatePods>,
    pub unguarded_ports: Vec<u16>,
    /// Services that reach the application past the sidecar.
    pub exposed_by: Vec<String>,
}
