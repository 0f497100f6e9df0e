//! The six kinds, through the Kubernetes API.

use kube::api::{DynamicObject, ListParams};
use kube::{Api, Client};
use wicket_authority::ResourceKind;

use super::call;
use crate::{Fault, Key, Object, Reason, kinds};

pub(super) fn api(client: &Client, key: &Key) -> Api<DynamicObject> {
    Api::namespaced_with(client.clone(), &key.namespace, &kinds::definition(key.kind).api)
}

pub(super) fn api_of_all(client: &Client, kind: ResourceKind) -> Api<DynamicObject> {
    Api::all_with(client.clone(), &kinds::definition(kind).api)
}

pub(super) fn read(kind: ResourceKind, object: DynamicObject) -> Object {
    Object::new(kind, object.metadata, object.data)
}

/// A name from a request must not reach another part of the API's address.
pub(super) fn checked_name(key: &Key) -> Result<&str, Fault> {
    match crate::schema::is_name(&key.name) {
        true => Ok(&key.name),
        false => Err(Reason::NotFound.because(format!("{:?} is not a resource's name", key.name))),
    }
}

pub async fn fetch(client: &Client, key: &Key) -> Result<Option<Object>, Fault> {
    let Ok(name) = checked_name(key) else { return Ok(None) };
    let found = call(&format!("read the {key}"), api(client, key).get_opt(name)).await?;
    Ok(found.map(|object| read(key.kind, object)))
}

pub(super) async fn list(client: &Client, kind: ResourceKind) -> Result<Vec<Object>, Fault> {
    let listed = call("list resources", api_of_all(client, kind).list(&ListParams::default())).await?;
    Ok(listed.into_iter().map(|object| read(kind, object)).collect())
}
