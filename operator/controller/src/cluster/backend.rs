//! The Kubernetes API as the reconcilers' [`Backend`].

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use kube::Resource;
use kube::api::{DeleteParams, DynamicObject, Patch, PatchParams, PostParams, Preconditions};
use kube::runtime::events::{self, EventType, Recorder};
use serde_json::{Value, json};

use super::objects::{api, checked_name, fetch, read};
use super::{Cluster, MANAGER, call};
use crate::{Backend, Event, Fault, Key, Object, Reason, Secrets, Written, convert, kinds};

/// The API server refuses an Event with a longer note.
const MAX_NOTE_BYTES: usize = 1000;

fn blank(key: &Key) -> DynamicObject {
    DynamicObject::new(&key.name, &kinds::definition(key.kind).api).within(&key.namespace)
}

#[async_trait]
impl Backend for Cluster {
    fn events(&self) -> BoxStream<'static, Event> {
        self.watch_everything()
    }

    fn secrets(&self) -> &dyn Secrets {
        &self.secrets
    }

    async fn get(&self, key: &Key) -> Result<Option<Object>, Fault> {
        fetch(&self.client, key).await
    }

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Fault> {
        let params = PostParams { field_manager: Some(MANAGER.to_owned()), ..PostParams::default() };
        let object = blank(key).data(json!({"spec": spec}));
        Ok(read(key.kind, call(&format!("create the {key}"), api(&self.client, key).create(&params, &object)).await?))
    }

    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Fault> {
        let (api, params, patch) =
            (api(&self.client, key), PatchParams::apply(MANAGER).validation_strict(), Patch::Merge(patch));
        Ok(read(key.kind, call(&format!("change the {key}"), api.patch(checked_name(key)?, &params, &patch)).await?))
    }

    async fn delete(&self, key: &Key) -> Result<(), Fault> {
        let (api, params) = (api(&self.client, key), DeleteParams::default());
        call(&format!("delete the {key}"), api.delete(checked_name(key)?, &params)).await.map(drop)
    }

    async fn write_if_unchanged(
        &self,
        key: &Key,
        was: &wicket_authority::Resource,
        patch: Option<Value>,
    ) -> Result<Written, Fault> {
        let (api, name) = (api(&self.client, key), checked_name(key)?);
        // Status moves the resourceVersion too, so it is taken as late as can be.
        let Some(now) = call(&format!("read the {key}"), api.get_opt(name)).await? else { return Ok(Written::Nothing) };
        let resource_version = now.metadata.resource_version.clone();
        if !read(key.kind, now).is_unchanged_since(was) {
            return Ok(Written::Nothing);
        }
        let written = match patch {
            Some(mut patch) => {
                patch["metadata"]["resourceVersion"] = json!(resource_version);
                self.patch(key, patch).await.map(Written::patched)
            }
            None => {
                let params = DeleteParams::default().preconditions(Preconditions { resource_version, uid: None });
                call(&format!("delete the {key}"), api.delete(name, &params)).await.map(|_| Written::Deleted)
            }
        };
        match written {
            Err(fault) if fault.reason == Reason::Conflict => Ok(Written::Nothing),
            other => other,
        }
    }

    async fn keep_id(&self, object: &Object) -> Result<Object, Fault> {
        // The uid is immutable, so this fails on a successor of the same name.
        self.patch(&object.key, json!({"metadata": {"uid": object.uid}, "spec": {"id": object.id()}})).await
    }

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Fault> {
        let patch = json!([
            {"op": "test", "path": "/metadata/uid", "value": object.uid},
            {"op": "add", "path": "/status", "value": status},
        ]);
        let patch = Patch::<()>::Json(convert::via_json(&patch));
        let (key, params) = (&object.key, PatchParams::apply(MANAGER));
        let api = api(&self.client, key);
        call(&format!("write the status of the {key}"), api.patch_status(&key.name, &params, &patch)).await.map(drop)
    }

    async fn announce(&self, object: &Object, ready: bool, reason: &str, message: &str) {
        let event = events::Event {
            type_: if ready || reason == "Pending" { EventType::Normal } else { EventType::Warning },
            reason: reason.to_owned(),
            note: Some(message[..message.floor_char_boundary(MAX_NOTE_BYTES)].to_owned()),
            action: "Reconcile".to_owned(),
            secondary: None,
        };
        let mut about = blank(&object.key).object_ref(&kinds::definition(object.key.kind).api);
        about.uid = Some(object.uid.clone());
        let recorder = Recorder::new(self.client.clone(), MANAGER.into());
        if let Err(error) = call("record an Event", recorder.publish(&event, &about)).await {
            tracing::warn!(resource = %object.key, "{error}");
        }
    }

    fn decider(&self, request: &Object) -> Option<String> {
        self.keys.borrow().as_ref()?.signer.decider(request)
    }
}
