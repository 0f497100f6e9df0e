use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::Value;
use wicket_authority::ResourceKind;

use crate::{Fault, Key, Object, Reason, kinds};

/// The resources as last seen. Every replica keeps them.
#[derive(Default)]
pub struct Cache(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    /// A kind is here once it has been listed whole.
    objects: HashMap<ResourceKind, HashMap<Key, Arc<Object>>>,
    /// Those whose deletion has been seen, and has not reached the database yet.
    deleted: HashMap<Key, Vec<Arc<Object>>>,
    /// By the namespace and name of a Secret.
    readers: HashMap<(String, String), HashSet<Key>>,
    /// By a Member's id: the resources that keep one of its tokens in a Secret.
    holders: HashMap<String, HashSet<Key>>,
}

impl Cache {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Object>> {
        self.lock().objects.get(&key.kind)?.get(key).cloned()
    }

    /// False until the kind has been listed.
    pub fn lacks(&self, key: &Key) -> bool {
        self.lock().objects.get(&key.kind).is_some_and(|objects| !objects.contains_key(key))
    }

    pub fn list(&self, kind: ResourceKind) -> Result<Vec<Arc<Object>>, Fault> {
        let listed = self.lock().objects.get(&kind).map(|objects| objects.values().cloned().collect());
        listed.ok_or_else(|| Reason::Unavailable.because(format!("no {} list has arrived yet", kinds::name(kind))))
    }

    pub fn is_complete(&self) -> bool {
        self.lock().objects.len() == kinds::KINDS.len()
    }

    pub fn replace(&self, kind: ResourceKind, objects: Vec<Object>) {
        let objects = objects.into_iter().map(|object| (object.key.clone(), Arc::new(object))).collect();
        self.lock().objects.insert(kind, objects);
    }

    /// Whether more than its status is new.
    pub fn put(&self, object: Object) -> bool {
        let object = Arc::new(object);
        let before = self.lock().objects.entry(object.key.kind).or_default().insert(object.key.clone(), object.clone());
        before.is_none_or(|before| !before.declares_the_same(&object))
    }

    /// Keeps a reconcile that comes before the watch's news from writing the same status again.
    pub fn put_status(&self, object: &Object, status: Value) {
        let mut contents = self.lock();
        let cached = contents.objects.get_mut(&object.key.kind).and_then(|objects| objects.get_mut(&object.key));
        if let Some(cached) = cached.filter(|cached| cached.uid == object.uid) {
            Arc::make_mut(cached).status = status;
        }
    }

    pub fn remove(&self, object: Object) {
        let mut contents = self.lock();
        contents.objects.entry(object.key.kind).or_default().remove(&object.key);
        contents.deleted.entry(object.key.clone()).or_default().push(Arc::new(object));
    }

    pub fn next_deletion(&self, key: &Key) -> Option<Arc<Object>> {
        self.lock().deleted.get(key)?.first().cloned()
    }

    pub fn finish_deletion(&self, key: &Key, uid: &str) {
        let mut contents = self.lock();
        let mut left = contents.deleted.remove(key).unwrap_or_default();
        left.retain(|deleted| deleted.uid != uid);
        if !left.is_empty() {
            contents.deleted.insert(key.clone(), left);
        }
    }

    pub fn note_reader(&self, reader: &Key, secret: &str) {
        self.lock().readers.entry((reader.namespace.clone(), secret.to_owned())).or_default().insert(reader.clone());
    }

    pub fn note_token_holder(&self, holder: &Key, member_id: &str) {
        self.lock().holders.entry(member_id.to_owned()).or_default().insert(holder.clone());
    }

    /// Each notes itself again when it is next reconciled.
    pub fn take_token_holders(&self, member_id: &str) -> HashSet<Key> {
        self.lock().holders.remove(member_id).unwrap_or_default()
    }

    /// Each notes itself again when it next reads the Secret.
    pub fn take_readers(&self, namespace: String, secret: String) -> HashSet<Key> {
        self.lock().readers.remove(&(namespace, secret)).unwrap_or_default()
    }
}
