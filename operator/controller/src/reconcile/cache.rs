use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::Value;
use wicket_authority::ResourceKind;

use crate::{Error, Key, Object, Reason, kinds};

/// The resources as the watches last reported them. Every replica keeps a cache, not only the leader.
#[derive(Default)]
pub struct Cache(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    /// A kind is here once it has been listed whole.
    objects: HashMap<ResourceKind, HashMap<Key, Arc<Object>>>,
    /// Deleted resources whose deletion has not been written to the database yet.
    deleted: HashMap<Key, Vec<Arc<Object>>>,
    /// The resources that have read a Secret, by its namespace and name.
    secret_readers: HashMap<(String, String), HashSet<Key>>,
    /// By a Member's id: the resources that keep one of its tokens in a Secret.
    token_holders: HashMap<String, HashSet<Key>>,
    /// By id: the Members who have `workloads`, whose status depends on other Members' too.
    workload_holders: HashMap<String, Key>,
}

impl Cache {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Object>> {
        self.lock().objects.get(&key.kind)?.get(key).cloned()
    }

    /// Whether the resource is known not to exist. False until its kind has been listed.
    pub fn is_absent(&self, key: &Key) -> bool {
        self.lock().objects.get(&key.kind).is_some_and(|objects| !objects.contains_key(key))
    }

    pub fn list(&self, kind: ResourceKind) -> Result<Vec<Arc<Object>>, Error> {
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

    /// Returns whether anything but its status has changed.
    pub fn put(&self, object: Object) -> bool {
        let object = Arc::new(object);
        let before = self.lock().objects.entry(object.key.kind).or_default().insert(object.key.clone(), object.clone());
        before.is_none_or(|before| !before.equals_ignoring_status(&object))
    }

    /// Caches a status that was just written, so that a reconcile that runs before the watch reports it does not write
    /// it again.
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

    pub fn add_secret_reader(&self, reader: &Key, secret: &str) {
        self.lock()
            .secret_readers
            .entry((reader.namespace.clone(), secret.to_owned()))
            .or_default()
            .insert(reader.clone());
    }

    pub fn add_token_holder(&self, holder: &Key, member_id: &str) {
        self.lock().token_holders.entry(member_id.to_owned()).or_default().insert(holder.clone());
    }

    /// Removes and returns the holders of the Member's tokens. Each is added again when it is next reconciled.
    pub fn take_token_holders(&self, member_id: &str) -> HashSet<Key> {
        self.lock().token_holders.remove(member_id).unwrap_or_default()
    }

    pub fn add_workload_holder(&self, member: &Key, member_id: &str) {
        self.lock().workload_holders.insert(member_id.to_owned(), member.clone());
    }

    /// Removes and returns the Member, if they have `workloads`. They are added again when they are next reconciled.
    pub fn take_workload_holder(&self, member_id: &str) -> Option<Key> {
        self.lock().workload_holders.remove(member_id)
    }

    /// Removes and returns the Secret's readers. Each is added again when it next reads the Secret.
    pub fn take_secret_readers(&self, namespace: String, secret: String) -> HashSet<Key> {
        self.lock().secret_readers.remove(&(namespace, secret)).unwrap_or_default()
    }
}
