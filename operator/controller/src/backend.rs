//! The traits through which the reconcilers reach resources, Secrets and workloads, in a cluster or in a folder.

use std::collections::BTreeMap;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream, StreamExt};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use secrecy::SecretString;
use serde_json::Value;
use wicket_authority::{Resource, ResourceKind};
use wicket_crds::{GatePods, GateSpec};

use crate::{Error, Key, Object, Reason, kinds};

#[derive(Debug)]
pub enum Event {
    /// The complete list of a kind. A backend must never send a partial one, since what the list lacks is disabled.
    Listed(ResourceKind, Vec<Object>),
    Applied(Object),
    Deleted(Object),
    SecretChanged {
        namespace: String,
        name: String,
    },
    /// Something that the status of Gates depends on has changed: in one namespace, or with `None` in all.
    WorkloadsChanged {
        namespace: Option<String>,
    },
}

/// The result of [`Backend::write_if_unchanged`].
#[derive(Debug)]
pub enum WriteOutcome {
    Patched(Box<Object>),
    Deleted,
    /// Nothing was written, since the resource had changed or gone after it was read.
    Stale,
}

impl WriteOutcome {
    pub fn patched(object: Object) -> Self {
        Self::Patched(Box::new(object))
    }
}

/// Where the resources are stored.
#[async_trait]
pub trait Backend: Send + Sync {
    /// The stream of changes. It starts with an [`Event::Listed`] for each kind.
    fn events(&self) -> BoxStream<'static, Event>;

    /// Changes to Members that happen while they are being listed, for a backend where that takes long. It may miss
    /// some, since [`Backend::events`] gives the same final state.
    fn member_events_during_list(&self) -> BoxStream<'static, Event> {
        stream::empty().boxed()
    }

    fn secrets(&self) -> &dyn Secrets;

    async fn get(&self, key: &Key) -> Result<Option<Object>, Error>;

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Error>;

    /// Applies a JSON merge patch to `spec` and `metadata.annotations`.
    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Error>;

    async fn delete(&self, key: &Key) -> Result<(), Error>;

    /// Patches the resource, or deletes it if `patch` is `None`, provided that its uid and spec are still those in
    /// `read`.
    ///
    /// This default checks and writes in two steps. A backend that has other writers must override it with an atomic
    /// one.
    async fn write_if_unchanged(
        &self,
        key: &Key,
        read: &Resource,
        patch: Option<Value>,
    ) -> Result<WriteOutcome, Error> {
        let is_unchanged = self.get(key).await?.is_some_and(|current| current.is_unchanged_since(read));
        if !is_unchanged {
            return Ok(WriteOutcome::Stale);
        }
        match patch {
            Some(patch) => self.patch(key, patch).await.map(WriteOutcome::patched),
            None => self.delete(key).await.map(|()| WriteOutcome::Deleted),
        }
    }

    /// Stores [`Object::id`] durably, and returns the updated object.
    async fn keep_id(&self, object: &Object) -> Result<Object, Error>;

    /// Writes the object's uid into an annotation, where a backup would keep it. A backend without backups does nothing.
    async fn record_uid(&self, _object: &Object) -> Result<(), Error> {
        Ok(())
    }

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Error>;

    /// Records an Event on the resource, as when its readiness changes.
    async fn announce(&self, object: &Object, ready: bool, reason: &str, message: &str);

    /// Whether a field can vanish from a stored resource, as when the API server is given an older CRD.
    fn prunes_unknown_fields(&self) -> bool {
        false
    }

    /// Who decided on an EnrollmentRequest. `None` if the decision cannot be trusted.
    fn decider(&self, request: &Object) -> Option<String>;
}

#[async_trait]
pub trait Secrets: Send + Sync {
    /// Reads the Secret from its source, never from a cache.
    async fn secret(&self, namespace: &str, name: &str) -> Result<Option<Secret>, Error>;

    /// The same, and refuses a Secret that was not made for `owner`.
    async fn owned_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<Option<Secret>, Error> {
        let secret = self.secret(namespace, name).await?;
        owner.may_write(name, secret.as_ref())?;
        Ok(secret)
    }

    /// Sets one key, and refuses a Secret that was not made for `owner`.
    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        entry: (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Error>;

    /// Deletes the Secret if it was made for `owner`, and otherwise does nothing.
    async fn delete_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<(), Error>;
}

#[derive(Clone, Debug, Default)]
pub struct Secret {
    pub data: BTreeMap<String, SecretString>,
    /// Changes when the data does.
    pub version: String,
    /// The [`Owner::name`] that Wicket made it for.
    pub owner: Option<String>,
}

/// The resource or the feature that Wicket makes a Secret for.
pub struct Owner {
    /// The name contains no uid, so that a resource restored from a backup finds its Secret again.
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

    /// Fails if the Secret exists and was not made for this owner.
    pub fn may_write(&self, name: &str, existing: Option<&Secret>) -> Result<(), Error> {
        match existing {
            Some(secret) if secret.owner.as_ref() != Some(&self.name) => Err(Reason::SecretNotOwned.because(format!(
                "the Secret {name} exists, and Wicket did not make it for this: choose another name"
            ))),
            _ => Ok(()),
        }
    }
}

/// The workloads that Gates guard: pods, or the listeners of `wicket dev`.
#[async_trait]
pub trait Workloads: Send + Sync {
    /// Sets up what the Gate's workloads need, and reports their state.
    async fn prepare(&self, gate: &Object, spec: &GateSpec) -> Result<WorkloadStatus, Error>;

    /// Fails if something outside the Gate keeps its pods from starting, or lets traffic past their sidecars.
    async fn check_environment(&self, _gate: &Key, _spec: &GateSpec) -> Result<(), Error> {
        Ok(())
    }

    /// Called when the Gate has been deleted.
    fn forget(&self, _gate: &Key) {}

    /// Called instead of `prepare` for a Gate that is deleted or invalid, since its pods may still need protection.
    async fn protect_orphans(&self, _gate: &Key) -> Result<(), Error> {
        Ok(())
    }

    /// The Gates, existing or not, for which `protect_orphans` may have work: in one namespace, or with `None` in all.
    fn orphan_candidates(&self, _namespace: Option<&str>) -> Vec<Key> {
        Vec::new()
    }
}

/// What a Gate's status reports about its workloads.
#[derive(Debug, Default, PartialEq)]
pub struct WorkloadStatus {
    pub pods: Option<GatePods>,
    pub unguarded_ports: Vec<u16>,
    /// The Services that bypass the sidecar and reach the application directly.
    pub exposed_by: Vec<String>,
}
