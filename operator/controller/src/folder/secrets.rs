//! The Secrets that Wicket makes, as `<data>/secrets/<name>/<key>`.

use std::collections::HashMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};

use super::write::{cannot_write, write_atomically};
use crate::{Error, Event, Object, Owner, Reason, Secret, Secrets};

/// Holds the namespace and the owner, a line each.
const OWNER_FILE: &str = ".owner";
const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct SecretFiles(PathBuf);

impl SecretFiles {
    pub fn new(data: &Path) -> Self {
        Self(data.join("secrets"))
    }

    fn namespace_and_owner(&self, name: &str) -> Option<(String, String)> {
        let text = fs::read_to_string(self.0.join(name).join(OWNER_FILE)).ok()?;
        text.split_once('\n').map(|(namespace, owner)| (namespace.to_owned(), owner.to_owned()))
    }

    fn read(&self, name: &str) -> std::io::Result<Secret> {
        let mut secret = Secret { owner: self.namespace_and_owner(name).map(|(_, owner)| owner), ..Secret::default() };
        for entry in self.0.join(name).read_dir()? {
            let entry = entry?;
            let key = entry.file_name().to_string_lossy().into_owned();
            if !key.starts_with('.') {
                secret.version += &format!("{:?}", entry.metadata()?.modified()?);
                secret.data.insert(key, fs::read_to_string(entry.path())?.into());
            }
        }
        Ok(secret)
    }

    fn remove(&self, name: &str, owner: &Owner) -> Result<(), Error> {
        if self.namespace_and_owner(name).is_none_or(|(_, found)| found != owner.name) {
            return Ok(());
        }
        fs::remove_dir_all(self.0.join(name)).map_err(|error| cannot_write(&self.0.join(name), &error))
    }

    /// Removes the Secrets of a deleted resource, as Kubernetes would by owner references.
    pub(super) fn remove_owned_by(&self, deleted: &Object) {
        let listed = deleted.status["tokens"].as_array().into_iter().flatten().chain([&deleted.status, &deleted.spec]);
        for name in listed.filter_map(|entry| entry["secretName"].as_str()) {
            if let Err(error) = self.remove(name, &Owner::of(deleted)) {
                tracing::warn!(%error, "could not remove a Secret");
            }
        }
    }

    pub(super) fn watcher(&self) -> Watcher {
        Watcher { files: self.clone(), known: HashMap::new(), polled: Instant::now() }
    }
}

#[async_trait]
impl Secrets for SecretFiles {
    async fn secret(&self, _: &str, name: &str) -> Result<Option<Secret>, Error> {
        match self.read(name) {
            // A crash can leave the folder with nothing in it.
            Ok(secret) => Ok(Some(secret).filter(|secret| secret.owner.is_some() || !secret.data.is_empty())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Reason::Unavailable.because(format!("cannot read the Secret {name}: {error}"))),
        }
    }

    async fn put_secret(
        &self,
        namespace: &str,
        name: &str,
        (key, value): (&str, &SecretString),
        owner: &Owner,
    ) -> Result<(), Error> {
        owner.may_write(name, self.secret(namespace, name).await?.as_ref())?;
        write_atomically(&self.0.join(name).join(OWNER_FILE), &format!("{namespace}\n{}", owner.name))?;
        write_atomically(&self.0.join(name).join(key), value.expose_secret())
    }

    async fn delete_secret(&self, _: &str, name: &str, owner: &Owner) -> Result<(), Error> {
        self.remove(name, owner)
    }
}

/// Detects that a Secret's file was added or removed. A user replaces a token by removing its file.
pub(super) struct Watcher {
    files: SecretFiles,
    /// By name: when its folder last changed, and its namespace.
    known: HashMap<String, (SystemTime, String)>,
    polled: Instant,
}

impl Watcher {
    pub async fn poll(&mut self) -> Vec<Event> {
        if self.polled.elapsed() < POLL {
            return Vec::new();
        }
        self.polled = Instant::now();
        let (mut before, mut events) = (std::mem::take(&mut self.known), Vec::new());
        for entry in self.files.0.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let Ok(changed) = entry.metadata().and_then(|metadata| metadata.modified()) else { continue };
            if let Some(unchanged) = before.remove(&name).filter(|(seen, _)| *seen == changed) {
                self.known.insert(name, unchanged);
            } else if let Some((namespace, _)) = self.files.namespace_and_owner(&name) {
                events.push(Event::SecretChanged { namespace: namespace.clone(), name: name.clone() });
                self.known.insert(name, (changed, namespace));
            }
        }
        // What is left in `before` has been removed.
        events.extend(before.into_iter().map(|(name, (_, namespace))| Event::SecretChanged { namespace, name }));
        events
    }
}
