//! Reading Wicket's resources from the Kubernetes API.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Namespace;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::api::{DynamicObject, ListParams};
use kube::{Api, Client};
use wicket_authority::ResourceKind;

use super::call_api;
use crate::{Error, Key, Object, Reason, kinds};

pub(super) fn api(client: &Client, key: &Key) -> Api<DynamicObject> {
    namespace_api(client, key.kind, &key.namespace)
}

pub(super) fn namespace_api(client: &Client, kind: ResourceKind, namespace: &str) -> Api<DynamicObject> {
    Api::namespaced_with(client.clone(), namespace, &kinds::definition(kind).api)
}

pub(super) fn all_namespaces_api(client: &Client, kind: ResourceKind) -> Api<DynamicObject> {
    Api::all_with(client.clone(), &kinds::definition(kind).api)
}

pub(super) fn empty_object(key: &Key) -> DynamicObject {
    DynamicObject::new(&key.name, &kinds::definition(key.kind).api).within(&key.namespace)
}

pub(super) fn to_object(kind: ResourceKind, object: DynamicObject) -> Object {
    Object::new(kind, object.metadata, object.data)
}

/// The name goes into the request's path, so one with characters such as `/` could address another object.
pub(super) fn checked_name(key: &Key) -> Result<&str, Error> {
    match crate::schema::is_object_name(&key.name) {
        true => Ok(&key.name),
        false => Err(Reason::NotFound.because(format!("{:?} is not a resource's name", key.name))),
    }
}

pub async fn fetch(client: &Client, key: &Key) -> Result<Option<Object>, Error> {
    let Ok(name) = checked_name(key) else { return Ok(None) };
    let found = call_api(&format!("read the {key}"), api(client, key).get_opt(name)).await?;
    Ok(found.map(|object| to_object(key.kind, object)))
}

/// False for an owner that is being deleted: `--cascade=orphan` removes the references to it, and they must stay away.
pub(super) async fn is_alive(client: &Client, namespace: &str, owner: &OwnerReference) -> Result<bool, Error> {
    let Some(kind) = kinds::from_name(&owner.kind) else { return Ok(false) };
    let key = Key::new(kind, namespace, &owner.name);
    let found = call_api(&format!("read the {key}"), api(client, &key).get_metadata_opt(checked_name(&key)?)).await?;
    let is_alive = |found: &ObjectMeta| found.uid.as_ref() == Some(&owner.uid) && found.deletion_timestamp.is_none();
    Ok(found.is_some_and(|found| is_alive(&found.metadata)))
}

pub(super) async fn namespace_labels(client: &Client, name: &str) -> Result<BTreeMap<String, String>, Error> {
    let found = call_api("read the namespace", Api::<Namespace>::all(client.clone()).get_metadata(name)).await?;
    Ok(found.metadata.labels.unwrap_or_default())
}

pub async fn list(client: &Client, kind: ResourceKind) -> Result<Vec<Object>, Error> {
    let listed = call_api("list resources", all_namespaces_api(client, kind).list(&ListParams::default())).await?;
    Ok(listed.into_iter().map(|object| to_object(kind, object)).collect())
}
