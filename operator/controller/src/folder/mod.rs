//! A folder of YAML files in place of the Kubernetes API, for `wicket dev`.

mod edit;
mod secrets;
mod state;
mod status_store;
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

pub use self::secrets::SecretFiles;
use self::state::State;
pub use self::write::write_atomically;
#[doc(hidden)]
pub use self::write::write_atomically as write_whole;
use crate::kinds::KINDS;
use crate::manifests::Diagnostic;
use crate::{Backend, Error, Event, Key, Object, Owner, Policy, Secret, Secrets, WriteOutcome};

const POLL: Duration = Duration::from_millis(125);

#[derive(Clone)]
pub struct Folder {
    state: Arc<Mutex<State>>,
    /// The Secrets that Wicket writes, as opposed to those that the manifests declare.
    generated: SecretFiles,
}

impl Folder {
    /// Refuses a folder with a bad manifest, since there is no good state yet to fall back on.
    pub fn open(manifests: &Path, data: &Path, policy: Policy) -> Result<Self, Vec<Diagnostic>> {
        let state = State::open(manifests, data, policy)?;
        Ok(Self { state: Arc::new(Mutex::new(state)), generated: SecretFiles::new(data) })
    }

    async fn with_state<T: Send + 'static>(&self, work: impl FnOnce(&mut State) -> T + Send + 'static) -> T {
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
        self.with_state(move |state| state.secret(namespace, name)).await
    }
}

#[async_trait]
impl Backend for Folder {
    fn events(&self) -> BoxStream<'static, Event> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        let folder = self.clone();
        tokio::spawn(async move {
            let listener = sender.clone();
            folder.with_state(move |state| state.subscribe(listener, KINDS)).await;
            let mut generated = folder.generated.watcher();
            while !sender.is_closed() {
                tokio::time::sleep(POLL).await;
                folder.with_state(State::poll).await;
                for event in generated.poll() {
                    _ = sender.send(event);
                }
            }
        });
        stream::poll_fn(move |context| receiver.poll_recv(context)).boxed()
    }

    fn secrets(&self) -> &dyn Secrets {
        self
    }

    async fn get(&self, key: &Key) -> Result<Option<Object>, Error> {
        let key = key.clone();
        Ok(self.with_state(move |state| state.object(&key).ok().cloned()).await)
    }

    async fn create(&self, key: &Key, spec: Value) -> Result<Object, Error> {
        let key = key.clone();
        self.with_state(move |state| state.create(&key, spec)).await
    }

    async fn patch(&self, key: &Key, patch: Value) -> Result<Object, Error> {
        let key = key.clone();
        self.with_state(move |state| {
            state.edit(&key, Some(&patch))?;
            state.object(&key).cloned()
        })
        .await
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        let key = key.clone();
        self.with_state(move |state| state.edit(&key, None)).await
    }

    async fn write_if_unchanged(
        &self,
        key: &Key,
        read: &Resource,
        patch: Option<Value>,
    ) -> Result<WriteOutcome, Error> {
        let (key, read) = (key.clone(), read.clone());
        self.with_state(move |state| state.edit_if_unchanged(&key, &read, patch.as_ref())).await
    }

    /// The id is the uid, which is already stored in the data folder, so the user's file needs no change.
    async fn keep_id(&self, object: &Object) -> Result<Object, Error> {
        Ok(object.clone())
    }

    async fn set_status(&self, object: &Object, status: &Value) -> Result<(), Error> {
        let (key, uid, status) = (object.key.clone(), object.uid.clone(), status.clone());
        self.with_state(move |state| state.set_status(&key, &uid, status)).await
    }

    /// A folder has no Events, and the reconciler has already logged the message.
    async fn announce(&self, _: &Object, _: bool, _: &str, _: &str) {}

    /// Whoever can edit the folder is the administrator.
    fn decider(&self, request: &Object) -> Option<String> {
        Some(request.annotations.get(wicket_crds::DECIDED_BY).cloned().unwrap_or_else(|| "system:file".to_owned()))
    }
}

#[async_trait]
impl Secrets for Folder {
    async fn secret(&self, namespace: &str, name: &str) -> Result<Option<Secret>, Error> {
        match self.declared_secret(namespace, name).await {
            None => self.generated.secret(namespace, name).await,
            declared => Ok(declared),
        }
    }

    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        entry: (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Error> {
        owner.may_write(name, self.declared_secret(namespace, name).await.as_ref())?;
        self.generated.put_secret(namespace, name, entry, owner).await
    }

    async fn delete_secret(&self, namespace: &str, name: &str, owner: &Owner) -> Result<(), Error> {
        self.generated.delete_secret(namespace, name, owner).await
    }
}
