//! The Secrets that Wicket makes, as `<data>/secrets/<name>/<key>`.

use std::collections::HashMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};

use super::write::{cannot_write, write_atomically};
use crate::{Error, Event, Object, Owner, Reason, Secret, Secrets};

/// Holds the namespace and the owner, a line each.
const OWNER_FILE: &str = ".owner";
const POLL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct SecretFiles {
    root: PathBuf,
    /// By name. Writing a Secret adds it, so that its removal is noticed even if no poll has seen it.
    known: Arc<Mutex<HashMap<String, Known>>>,
}

struct Known {
    namespace: String,
    /// When its folder last changed, as of the last poll.
    modified: Option<SystemTime>,
}

impl SecretFiles {
    pub fn new(data: &Path) -> Self {
        Self { root: data.join("secrets"), known: Arc::default() }
    }

    fn namespace_and_owner(&self, name: &str) -> Option<(String, String)> {
        let text = fs::read_to_string(self.root.join(name).join(OWNER_FILE)).ok()?;
        text.split_once('\n').map(|(namespace, owner)| (namespace.to_owned(), owner.to_owned()))
    }

    fn read(&self, name: &str) -> std::io::Result<Secret> {
        let mut secret = Secret { owner: self.namespace_and_owner(name).map(|(_, owner)| owner), ..Secret::default() };
        for entry in self.root.join(name).read_dir()? {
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
        fs::remove_dir_all(self.root.join(name)).map_err(|error| cannot_write(&self.root.join(name), &error))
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
        Watcher { files: self.clone(), polled: Instant::now() }
    }

    fn known(&self) -> MutexGuard<'_, HashMap<String, Known>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An event for each Secret whose files were added or removed since the last call.
    fn changes(&self) -> Vec<Event> {
        let mut known = self.known();
        let (mut before, mut events) = (std::mem::take(&mut *known), Vec::new());
        for entry in self.root.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let Ok(modified) = entry.metadata().and_then(|metadata| metadata.modified()) else { continue };
            if before.get(&name).is_some_and(|seen| seen.modified == Some(modified)) {
                known.extend(before.remove_entry(&name));
            } else if let Some((namespace, _)) = self.namespace_and_owner(&name) {
                before.remove(&name);
                events.push(Event::SecretChanged { namespace: namespace.clone(), name: name.clone() });
                known.insert(name, Known { namespace, modified: Some(modified) });
            }
        }
        // What is left has been removed, or is being removed and has lost its owner file already.
        events.extend(before.into_iter().map(|(name, seen)| Event::SecretChanged { namespace: seen.namespace, name }));
        events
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
        write_atomically(&self.root.join(name).join(OWNER_FILE), &format!("{namespace}\n{}", owner.name))?;
        write_atomically(&self.root.join(name).join(key), value.expose_secret())?;
        self.known().insert(name.to_owned(), Known { namespace: namespace.to_owned(), modified: None });
        Ok(())
    }

    async fn delete_secret(&self, _: &str, name: &str, owner: &Owner) -> Result<(), Error> {
        self.remove(name, owner)
    }
}

/// Detects that a Secret's file was added or removed. A user replaces a token by removing its file.
pub(super) struct Watcher {
    files: SecretFiles,
    polled: Instant,
}

impl Watcher {
    pub fn poll(&mut self) -> Vec<Event> {
        if self.polled.elapsed() < POLL {
            return Vec::new();
        }
        self.polled = Instant::now();
        self.files.changes()
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_removal_is_noticed_before_any_poll_and_while_it_is_half_done() {
        let data = tempfile::tempdir().unwrap();
        let (files, token) = (SecretFiles::new(data.path()), SecretString::from("a token"));
        let put = || files.put_secret("wicket", "ci", ("token", &token), &Owner::named("ci")).now_or_never().unwrap();
        let is_noticed = || matches!(&files.changes()[..], [Event::SecretChanged { name, .. }] if name == "ci");

        put().unwrap();
        fs::remove_dir_all(data.path().join("secrets/ci")).unwrap();
        assert!(is_noticed());

        put().unwrap();
        assert!(is_noticed() && files.changes().is_empty());
        fs::remove_file(data.path().join("secrets/ci").join(OWNER_FILE)).unwrap();
        fs::File::open(data.path().join("secrets/ci")).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        assert!(is_noticed());
    }
}
