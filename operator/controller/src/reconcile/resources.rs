//! The [`Resources`] trait, through which the portal reads and changes resources.

use async_trait::async_trait;
use secrecy::SecretString;
use serde_json::{Value, json};
use wicket_authority::{Actor, Resource, ResourceKind, Resources, Result};

use super::Controller;
use crate::{Owner, WriteOutcome};

#[async_trait]
impl Resources for Controller {
    async fn get(&self, kind: ResourceKind, name: &str) -> Result<Option<Resource>> {
        Ok(self.backend.get(&self.operator_key(kind, name)).await?.map(Into::into))
    }

    async fn list(&self, kind: ResourceKind) -> Result<Vec<Resource>> {
        let mut objects = self.cache.list(kind)?;
        objects.sort_by_cached_key(|object| object.key.path());
        Ok(objects.iter().map(|object| object.as_ref().clone().into()).collect())
    }

    async fn create(&self, kind: ResourceKind, name: &str, spec: Value, _: &Actor) -> Result<Resource> {
        Ok(self.backend.create(&self.operator_key(kind, name), spec).await?.into())
    }

    async fn patch(&self, kind: ResourceKind, name: &str, spec: Value, actor: &Actor) -> Result<Resource> {
        Ok(self.backend.patch(&self.operator_key(kind, name), resource_patch(kind, spec, actor)).await?.into())
    }

    async fn patch_if_unchanged(
        &self,
        kind: ResourceKind,
        read: &Resource,
        spec: Value,
        actor: &Actor,
    ) -> Result<Option<Resource>> {
        let (key, patch) = (self.operator_key(kind, &read.name), resource_patch(kind, spec, actor));
        match self.backend.write_if_unchanged(&key, read, Some(patch)).await? {
            WriteOutcome::Patched(object) => Ok(Some((*object).into())),
            WriteOutcome::Deleted | WriteOutcome::Stale => Ok(None),
        }
    }

    async fn delete_if_unchanged(&self, kind: ResourceKind, read: &Resource) -> Result<bool> {
        let written = self.backend.write_if_unchanged(&self.operator_key(kind, &read.name), read, None).await?;
        Ok(matches!(written, WriteOutcome::Deleted))
    }

    async fn delete(&self, kind: ResourceKind, name: &str) -> Result<()> {
        Ok(self.backend.delete(&self.operator_key(kind, name)).await?)
    }

    async fn put_secret(&self, name: &str, key: &str, value: &SecretString) -> Result<()> {
        let namespace = &self.policy.namespace;
        self.policy.check_secret(namespace, name)?;
        Ok(self.backend.secrets().put_secret(namespace, name, (key, value), &Owner::named("portal")).await?)
    }

    async fn get_secret(&self, name: &str, key: &str) -> Result<Option<SecretString>> {
        let secret = self.backend.secrets().secret(&self.policy.namespace, name).await?;
        let is_invite = |owner: &String| owner.starts_with("Invite/");
        Ok(secret
            .filter(|secret| secret.owner.as_ref().is_some_and(is_invite))
            .and_then(|mut secret| secret.data.remove(key)))
    }
}

fn resource_patch(kind: ResourceKind, spec: Value, actor: &Actor) -> Value {
    let mut patch = json!({"spec": spec});
    if matches!(kind, ResourceKind::EnrollmentRequest | ResourceKind::AccessRequest) {
        patch["metadata"] = json!({"annotations": {wicket_crds::DECIDED_BY: actor.name}});
    }
    patch
}
