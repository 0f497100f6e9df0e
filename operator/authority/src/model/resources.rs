use async_trait::async_trait;
use secrecy::SecretString;
use serde_json::Value;

use super::audit::Actor;
use super::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ResourceKind {
    OAuthProvider,
    Member,
    Community,
    Invite,
    Gate,
    EnrollmentRequest,
    AccessPolicy,
    AccessRequest,
}

#[derive(Clone, Debug)]
pub struct Resource {
    pub namespace: String,
    pub name: String,
    pub uid: String,
    pub spec: Value,
    pub status: Value,
    /// Helm, Argo CD or Flux, if one of them would undo an edit.
    pub managed_by: Option<String>,
}

impl Resource {
    /// A field of the spec, or nothing if it is absent.
    pub fn text(&self, field: &str) -> &str {
        self.spec[field].as_str().unwrap_or_default()
    }

    /// Whether this is the same resource as `earlier`, with the same spec. Its status does not count.
    pub fn is_unchanged_since(&self, earlier: &Self) -> bool {
        (&self.uid, &self.spec) == (&earlier.uid, &earlier.spec)
    }

    /// What people are shown.
    pub fn title(&self) -> &str {
        self.spec["displayName"].as_str().unwrap_or(&self.name)
    }

    /// What its `Ready` condition says is wrong, if anything.
    pub fn readiness(&self) -> Result<(), String> {
        let mut conditions = self.status["conditions"].as_array().into_iter().flatten();
        match conditions.find(|condition| condition["type"] == "Ready") {
            Some(ready) if ready["status"] == "True" => Ok(()),
            Some(ready) => Err(ready["message"].as_str().unwrap_or_default().to_owned()),
            None => Err("the operator has not looked at it yet".to_owned()),
        }
    }
}

/// Resources are the truth for what is declared, so the portal changes such things by writing them.
///
/// Names are in the operator's namespace. A write reaches the database when it is reconciled, a moment later.
/// Errors are `NotFound`, `Conflict` (it exists), `Invalid` (with the field) or `Unavailable`.
#[async_trait]
pub trait Resources: Send + Sync {
    async fn get(&self, kind: ResourceKind, name: &str) -> Result<Option<Resource>>;

    /// From every namespace.
    async fn list(&self, kind: ResourceKind) -> Result<Vec<Resource>>;

    async fn create(&self, kind: ResourceKind, name: &str, spec: Value, actor: &Actor) -> Result<Resource>;

    /// Applies a JSON merge patch to the spec. If that decides on a request, `actor` is its approver.
    async fn patch(&self, kind: ResourceKind, name: &str, spec: Value, actor: &Actor) -> Result<Resource>;

    async fn delete(&self, kind: ResourceKind, name: &str) -> Result<()>;

    /// As [`Resources::patch`], if the resource is still as it was `read`. If not, it writes nothing and gives `None`.
    ///
    /// This default looks and then writes. Where others write too, replace it with one step.
    async fn patch_if_unchanged(
        &self,
        kind: ResourceKind,
        read: &Resource,
        spec: Value,
        actor: &Actor,
    ) -> Result<Option<Resource>> {
        if self.get(kind, &read.name).await?.is_some_and(|now| now.is_unchanged_since(read)) {
            self.patch(kind, &read.name, spec, actor).await.map(Some)
        } else {
            Ok(None)
        }
    }

    /// The same for [`Resources::delete`]. Returns whether it deleted.
    async fn delete_if_unchanged(&self, kind: ResourceKind, read: &Resource) -> Result<bool> {
        if self.get(kind, &read.name).await?.is_some_and(|now| now.is_unchanged_since(read)) {
            self.delete(kind, &read.name).await.map(|()| true)
        } else {
            Ok(false)
        }
    }

    /// Refuses to replace a Secret that Wicket did not make.
    async fn put_secret(&self, name: &str, key: &str, value: &SecretString) -> Result<()>;

    /// Reads a Secret that Wicket made for a resource, such as an Invite's link. Never one of Wicket's own keys.
    async fn get_secret(&self, name: &str, key: &str) -> Result<Option<SecretString>>;
}
