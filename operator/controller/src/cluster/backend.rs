//! The Kubernetes API as the reconcilers' [`Backend`].

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use kube::api::{DeleteParams, Patch, PatchParams, PostParams, Preconditions};
use serde_json::{Value, json};

use super::objects::{api, checked_name, empty_object, fetch, to_object};
use super::{Cluster, MANAGER, call_api};
use crate::object::RECORDED_UID;
use crate::{Backend, Error, Event, Key, Object, Reason, Secrets, WriteOutcome, convert};

#[async_trait]
impl Backend for Cluster {
    fn events(&self) -> BoxStream<'static, Event> {
        self.watch_everything()
    }

    fn member_events_during_list(&self) -> BoxStream<'static, Event> {
        self.watch_members_during_list()
    }

    fn secrets(&self) -> &dyn Secrets {
        &self.secrets
    }

    async fn get(&self, key: &Key) -> Result<Option<Object>, Error> {
        fetch(&self.client, key).await
    }

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Error> {
        let params = PostParams { field_manager: Some(MANAGER.to_owned()), ..PostParams::default() };
        let object = empty_object(key).data(json!({"spec": spec}));
        let created = call_api(&format!("create the {key}"), api(&self.client, key).create(&params, &object)).await?;
        Ok(to_object(key.kind, created))
    }

    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Error> {
        let api = api(&self.client, key);
        let params = PatchParams::apply(MANAGER).validation_strict();
        let patch = Patch::Merge(patch);
        let patched = call_api(&format!("change the {key}"), api.patch(checked_name(key)?, &params, &patch)).await?;
        Ok(to_object(key.kind, patched))
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        let (api, params) = (api(&self.client, key), DeleteParams::default());
        call_api(&format!("delete the {key}"), api.delete(checked_name(key)?, &params)).await.map(drop)
    }

    async fn write_if_unchanged(
        &self,
        key: &Key,
        read: &wicket_authority::Resource,
        patch: Option<Value>,
    ) -> Result<WriteOutcome, Error> {
        let (api, name) = (api(&self.client, key), checked_name(key)?);
        // A status update also changes the resourceVersion. So the spec is compared on a fresh read, and the write is
        // made conditional on the version of that read.
        let Some(current) = call_api(&format!("read the {key}"), api.get_opt(name)).await? else {
            return Ok(WriteOutcome::Stale);
        };
        let resource_version = current.metadata.resource_version.clone();
        if !to_object(key.kind, current).is_unchanged_since(read) {
            return Ok(WriteOutcome::Stale);
        }
        let written = match patch {
            Some(mut patch) => {
                patch["metadata"]["resourceVersion"] = json!(resource_version);
                self.patch(key, patch).await.map(WriteOutcome::patched)
            }
            None => {
                let params = DeleteParams::default().preconditions(Preconditions { resource_version, uid: None });
                call_api(&format!("delete the {key}"), api.delete(name, &params)).await.map(|_| WriteOutcome::Deleted)
            }
        };
        match written {
            Err(error) if error.reason == Reason::Conflict => Ok(WriteOutcome::Stale),
            other => other,
        }
    }

    async fn keep_id(&self, object: &Object) -> Result<Object, Error> {
        // The uid is immutable, so the patch fails if the resource has been recreated under the same name.
        self.patch(&object.key, json!({"metadata": {"uid": object.uid}, "spec": {"id": object.id()}})).await
    }

    async fn record_uid(&self, object: &Object) -> Result<(), Error> {
        let metadata = json!({"uid": object.uid, "annotations": {RECORDED_UID: object.uid}});
        self.patch(&object.key, json!({"metadata": metadata})).await.map(drop)
    }

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Error> {
        let patch = json!([
            {"op": "test", "path": "/metadata/uid", "value": object.uid},
            {"op": "add", "path": "/status", "value": status},
        ]);
        let patch = Patch::<()>::Json(convert::via_json(&patch));
        let (key, params) = (&object.key, PatchParams::apply(MANAGER));
        let api = api(&self.client, key);
        call_api(&format!("write the status of the {key}"), api.patch_status(&key.name, &params, &patch))
            .await
            .map(drop)
    }

    async fn announce(&self, object: &Object, ready: bool, reason: &str, message: &str) {
        self.record_event(object, ready, reason, message).await;
    }

    fn prunes_unknown_fields(&self) -> bool {
        true
    }

    fn decider(&self, request: &Object) -> Option<String> {
        self.keys.borrow().as_ref()?.signer.decider(request)
    }
}
