//! A folder of YAML files in place of the Kubernetes API, for `wicket dev`.

mod edit;
mod ledger;
mod scan;
mod secrets;
mod write;

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream, StreamExt};
use secrecy::SecretString;
use serde_json::Value;
use tokio::sync::mpsc;
use wicket_authority::Resource;

use self::scan::State;
pub use self::secrets::SecretFiles;
pub use self::write::write_whole;
use crate::kinds::KINDS;
use crate::manifests::Finding;
use crate::{Backend, Event, Fault, Key, Object, Owner, Policy, Secret, Secrets, Written};

const POLL: Duration = Duration::from_millis(125);

#[derive(Clone)]
pub struct Folder {
    state: Arc<Mutex<State>>,
    made: SecretFiles,
}

impl Folder {
    /// Refuses a folder with a bad manifest, since there is no good state yet to fall back on.
    pub fn open(manifests: &Path, data: &Path, policy: Policy) -> Result<Self, Vec<Finding>> {
        let state = State::open(manifests, data, policy)?;
        Ok(Self { state: Arc::new(Mutex::new(state)), made: SecretFiles::new(data) })
    }

    async fn with<T: Send + 'static>(&self, work: impl FnOnce(&mut State) -> T + Send + 'static) -> T {
        let state = self.state.clone();
        let task = tokio::task::spawn_blocking(move || work(&mut state.lock().unwrap_or_else(PoisonError::into_inner)));
        match task.await {
            Ok(outcome) => outcome,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            // The runtime is shutting down.
            Err(_) => std::future::pending().await,
        }
    }

    async fn declared_secret(&self, namespace: &str, name: &str) -> Option<Secret> {
        let (namespace, name) = (namespace.to_owned(), name.to_owned());
        self.with(move |state| state.secret(namespace, name)).await
    }
}

#[async_trait]
impl Backend for Folder {
    fn events(&self) -> BoxStream<'static, Event> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        let folder = self.clone();
        tokio::spawn(async move {
            let listener = sender.clone();
            folder.with(move |state| state.follow(listener, KINDS)).await;
            let mut made = folder.made.watcher();
            while !sender.is_closed() {
                tokio::time::sleep(POLL).await;
                folder.with(State::poll).await;
                made.poll().await.into_iter().for_each(|event| drop(sender.send(event)));
            }
        });
        stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
    }

    fn secrets(&self) -> &dyn Secrets {
        self
    }

    async fn get(&self, key: &Key) -> Result<Option<Object>, Fault> {
        let key = key.clone();
        Ok(self.with(move |state| state.object(&key).ok().cloned()).await)
    }

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Fault> {
        let key = key.clone();
        self.with(move |state| state.create(&key, spec)).await
    }

    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Fault> {
        let key = key.clone();
        self.with(move |state| state.edit(&key, Some(&patch)).and_then(|()| state.object(&key).cloned())).await
    }

    async fn delete(&self, key: &Key) -> Result<(), Fault> {
        let key = key.clone();
        self.with(move |state| state.edit(&key, None)).await
    }

    async fn write_if_unchanged(&self, key: &Key, read: &Resource, patch: Option<Value>) -> Result<Written, Fault> {
        let (key, read) = (key.clone(), read.clone());
        self.with(move |state| state.edit_if_unchanged(&key, &read, patch.as_ref())).await
    }

    /// The uid lasts in the data folder, so the user's file stays as it is.
    async fn keep_id(&self, object: &Object) -> Result<Object, Fault> {
        Ok(object.clone())
    }

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Fault> {
        let (key, uid, status) = (object.key.clone(), object.uid.clone(), status.clone());
        self.with(move |state| state.set_status(&key, &uid, status)).await
    }

    /// The log has said it.
    async fn announce(&self, _: &Object, _: bool, _: &str, _: &str) {}

    /// Whoever can edit the folder is the administrator.
    fn decider(&self, request: &Object) -> Option<String> {
        Some(request.annotations.get(wicket_crds::DECIDED_BY).cloned().unwrap_or_else(|| "system:file".to_owned()))
    }
}

#[async_trait]
impl Secrets for Folder {
    async fn secret(&self, namespace: &str, name: &str) -> Result<Option<Secret>, Fault> {
        match self.declared_secret(namespace, name).await {
            None => self.made.secret(namespace, name).await,
            declared => Ok(declared),
        }
    }

    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        entry: (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Fault> {
        owner.may_write(name, self.declared_secret(namespace, name).await.as_ref())?;
        self.made.put_secret(namespace, name, entry, owner).await
    }

    async fn delete_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<(), Fault> {
        self.made.delete_secret(namespace, name, owner).await
    }
}
