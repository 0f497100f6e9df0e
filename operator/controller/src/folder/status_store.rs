//! Stores what an API server would add to a resource: its uid, generation and status. Each resource has a file under
//! `<data>/status`.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use kube::core::DynamicObject;
use serde_json::json;

use super::write::{to_yaml, write_atomically};
use crate::{Error, Key, Object, kinds};

pub struct StatusStore(PathBuf);

impl StatusStore {
    pub fn new(data: &Path) -> Self {
        Self(data.join("status"))
    }

    fn file(&self, key: &Key) -> PathBuf {
        self.0.join(kinds::name(key.kind).to_lowercase()).join(&key.namespace).join(format!("{}.yaml", key.name))
    }

    pub fn load(&self, key: &Key) -> Option<Object> {
        let stored: DynamicObject = serde_yaml::from_slice(&std::fs::read(self.file(key)).ok()?).ok()?;
        Some(Object::new(key.kind, stored.metadata, stored.data))
    }

    pub fn save(&self, object: &Object) -> Result<(), Error> {
        let mut stored = object.key.manifest(&object.spec);
        stored["metadata"]["uid"] = json!(object.uid);
        stored["metadata"]["generation"] = json!(object.generation);
        stored["metadata"]["creationTimestamp"] = json!(object.created);
        stored["status"] = object.status.clone();
        write_atomically(&self.file(&object.key), &to_yaml(&stored))
    }

    pub fn remove(&self, key: &Key) {
        if let Err(error) = std::fs::remove_file(self.file(key)) {
            tracing::warn!(resource = %key, %error, "could not remove the status");
        }
    }
}

/// Gives the declared resource the uid, next generation and status of `before`, or a new uid if there was none.
pub fn next_version(before: Option<&Object>, declared: &Object) -> Object {
    match before {
        Some(before) => Object {
            uid: before.uid.clone(),
            generation: before.generation + i64::from(before.spec != declared.spec),
            created: before.created,
            status: before.status.clone(),
            ..declared.clone()
        },
        None => Object { uid: uuid::Uuid::new_v4().to_string(), created: Timestamp::now(), ..declared.clone() },
    }
}
