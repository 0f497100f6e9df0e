//! Reading Wicket's resources from the Kubernetes API.

use kube::api::{DynamicObject, ListParams};
use kube::{Api, Client};
use wicket_authority::ResourceKind;

use super::call_api;
use crate::{Error, Key, Object, Reason, kinds};

pub(super) fn api(client: &Client, key: &Key) -> Api<DynamicObject> {
    Api::namespaced_with(client.clone(), &key.namespace, &kinds::definition(key.kind).api)
}

pub(super) fn all_namespaces_api(client: &Client, kind: ResourceKind) -> Api<DynamicObject> {
    Api::all_with(client.clone(), &kinds::definition(kind).api)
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

pub async fn list(client: &Client, kind: ResourceKind) -> Result<Vec<Object>, Error> {
    let listed = call_api("list resources", all_namespaces_api(client, kind).list(&ListParams::default())).await?;
    Ok(listed.into_iter().map(|object| to_object(kind, object)).collect())
}
