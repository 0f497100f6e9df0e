//! Secrets in the Kubernetes API. An annotation records what Wicket made each one for.

use async_trait::async_trait;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret as KubeSecret;
use kube::api::{DeleteParams, PostParams, Preconditions};
use kube::{Api, Client, ResourceExt};
use secrecy::{ExposeSecret, SecretString};

use super::objects::is_alive;
use super::{MANAGER, call_api};
use crate::{Error, Owner, Secret, Secrets};

const OWNER_ANNOTATION: &str = "wicket.auth/made-for";

pub struct ClusterSecrets(pub Client);

impl ClusterSecrets {
    pub(super) async fn stored(&self, namespace: &str, name: &str) -> Result<Option<KubeSecret>, Error> {
        call_api(&format!("read the Secret {name}"), Api::namespaced(self.0.clone(), namespace).get_opt(name)).await
    }

    /// Fails with `Conflict` if the Secret is no longer as in `before`.
    pub(super) async fn store(
        &self,
        (namespace, name): (&str, &str),
        before: Option<KubeSecret>,
        entries: &[(&str, &str)],
        owner: &Owner,
    ) -> Result<(), Error> {
        let (api, params) = (Api::<KubeSecret>::namespaced(self.0.clone(), namespace), PostParams::default());
        let exists = before.is_some();
        let mut secret = before.unwrap_or_default();
        secret.metadata.name = Some(name.to_owned());
        secret.metadata.owner_references = owner.reference.clone().map(|reference| vec![reference]);
        secret.labels_mut().insert("app.kubernetes.io/managed-by".to_owned(), MANAGER.to_owned());
        secret.annotations_mut().insert(OWNER_ANNOTATION.to_owned(), owner.name.clone());
        let entries = entries.iter().map(|(key, value)| ((*key).to_owned(), ByteString(value.as_bytes().to_vec())));
        secret.data.get_or_insert_default().extend(entries);
        let write = async {
            if exists { api.replace(name, &params, &secret).await } else { api.create(&params, &secret).await }
        };
        call_api(&format!("write the Secret {name}"), write).await.map(drop)
    }
}

pub(super) fn read(stored: &KubeSecret) -> Secret {
    let text =
        |(key, value): (&String, &ByteString)| (key.clone(), String::from_utf8_lossy(&value.0).into_owned().into());
    Secret {
        data: stored.data.iter().flatten().map(text).collect(),
        version: format!("{}/{}", stored.uid().unwrap_or_default(), stored.resource_version().unwrap_or_default()),
        owner: stored.annotations().get(OWNER_ANNOTATION).cloned(),
    }
}

#[async_trait]
impl Secrets for ClusterSecrets {
    async fn secret(&self, namespace: &str, name: &str) -> Result<Option<Secret>, Error> {
        Ok(self.stored(namespace, name).await?.as_ref().map(read))
    }

    /// Also makes `owner` the Secret's owner again after a restore, which drops that reference.
    async fn owned_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<Option<Secret>, Error> {
        let Some(stored) = self.stored(namespace, name).await? else { return Ok(None) };
        let secret = read(&stored);
        owner.may_write(name, Some(&secret))?;
        if let Some(reference) = &owner.reference
            && stored.owner_references().iter().all(|found| found.uid != reference.uid)
            && is_alive(&self.0, namespace, reference).await?
        {
            self.store((namespace, name), Some(stored), &[], owner).await?;
        }
        Ok(Some(secret))
    }

    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        (key, value): (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Error> {
        let before = self.stored(namespace, name).await?;
        owner.may_write(name, before.as_ref().map(read).as_ref())?;
        self.store((namespace, name), before, &[(key, value.expose_secret())], owner).await
    }

    async fn delete_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<(), Error> {
        let stored = self.stored(namespace, name).await?;
        let Some(stored) = stored.filter(|stored| owner.may_write(name, Some(&read(stored))).is_ok()) else {
            return Ok(());
        };
        let params = DeleteParams::default().preconditions(Preconditions { uid: stored.uid(), resource_version: None });
        let api = Api::<KubeSecret>::namespaced(self.0.clone(), namespace);
        call_api(&format!("delete the Secret {name}"), api.delete(name, &params)).await.map(drop)
    }
}
