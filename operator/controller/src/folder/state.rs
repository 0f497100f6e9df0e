//! Polls the manifest files, and keeps the last valid content of each.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::sync::mpsc::UnboundedSender;
use wicket_authority::ResourceKind;

use super::secrets::SecretFiles;
use super::status_store::{StatusStore, next_version};
use crate::manifests::{self, Diagnostic, Manifest, find_files};
use crate::schema::check_cel_rules;
use crate::{Error, Event, Key, Object, Policy, Reason, Secret};

/// Each file's modification time and size, by which a change is detected.
type FileStamps = BTreeMap<PathBuf, (SystemTime, u64)>;

pub struct State {
    pub(super) manifests: PathBuf,
    pub(super) data: PathBuf,
    pub(super) policy: Policy,
    status_store: StatusStore,
    /// The stamps that the files had when they were last read.
    last_read: FileStamps,
    /// The stamps at the last poll, whether or not the files were then read.
    last_polled: FileStamps,
    last_valid: BTreeMap<PathBuf, Manifest>,
    objects: HashMap<Key, (PathBuf, Object)>,
    secrets: HashMap<(String, String), Secret>,
    listener: Option<UnboundedSender<Event>>,
}

impl State {
    pub fn open(manifests: &Path, data: &Path, policy: Policy) -> Result<Self, Vec<Diagnostic>> {
        let mut state = Self {
            manifests: manifests.to_owned(),
            data: data.canonicalize().map_err(|error| vec![Diagnostic::about(data, error)])?,
            policy,
            status_store: StatusStore::new(data),
            last_read: FileStamps::new(),
            last_polled: FileStamps::new(),
            last_valid: BTreeMap::new(),
            objects: HashMap::new(),
            secrets: HashMap::new(),
            listener: None,
        };
        let stamps = state.stamps().map_err(|error| vec![Diagnostic::about(manifests, error)])?;
        let errors = state.load(stamps);
        if errors.is_empty() { Ok(state) } else { Err(errors) }
    }

    pub fn subscribe(&mut self, listener: UnboundedSender<Event>, kinds: impl IntoIterator<Item = ResourceKind>) {
        self.listener = Some(listener);
        for kind in kinds {
            let objects = self.objects.values().map(|(_, object)| object).filter(|object| object.key.kind == kind);
            self.send(Event::Listed(kind, objects.cloned().collect()));
        }
    }

    fn send(&self, event: Event) {
        if let Some(listener) = &self.listener {
            _ = listener.send(event);
        }
    }

    pub fn object(&self, key: &Key) -> Result<&Object, Error> {
        self.entry(key).map(|(_, object)| object)
    }

    pub(super) fn entry(&self, key: &Key) -> Result<&(PathBuf, Object), Error> {
        self.objects.get(key).ok_or_else(|| Reason::NotFound.because(format!("there is no {key}")))
    }

    /// A Secret that is declared without a namespace is found from every namespace.
    pub fn secret(&self, namespace: String, name: String) -> Option<Secret> {
        self.secrets.get(&(namespace, name.clone())).or_else(|| self.secrets.get(&(String::new(), name))).cloned()
    }

    pub fn set_status(&mut self, key: &Key, uid: &str, status: Value) -> Result<(), Error> {
        let Some((_, object)) = self.objects.get_mut(key).filter(|(_, object)| object.uid == uid) else {
            return Ok(());
        };
        object.status = status;
        self.status_store.save(object)
    }

    fn stamps(&self) -> std::io::Result<FileStamps> {
        let stamp = |file: PathBuf| {
            let metadata = file.metadata().ok()?;
            Some((file, (metadata.modified().ok()?, metadata.len())))
        };
        Ok(find_files(&self.manifests, Some(&self.data))?.into_iter().filter_map(stamp).collect())
    }

    /// Reads a changed file only once it is the same on two polls in a row. An editor may empty a file for a moment
    /// while saving it, and that must not count as deleting its resources.
    pub fn poll(&mut self) {
        let Ok(stamps) = self.stamps() else { return };
        let mut stable = self.last_read.clone();
        for file in
            stamps.keys().chain(self.last_read.keys()).filter(|file| stamps.get(*file) == self.last_polled.get(*file))
        {
            match stamps.get(file) {
                Some(stamp) => stable.insert(file.clone(), *stamp),
                None => stable.remove(file),
            };
        }
        self.last_polled = stamps;
        if stable != self.last_read {
            self.reload(stable);
        }
    }

    /// Reads a file that Wicket has just written, without waiting for a poll.
    pub(super) fn refresh(&mut self, file: &Path) {
        let mut stamps = self.last_read.clone();
        self.last_read.remove(file);
        match self.stamps().unwrap_or_default().remove(file) {
            Some(stamp) => stamps.insert(file.to_owned(), stamp),
            None => stamps.remove(file),
        };
        self.reload(stamps);
    }

    fn reload(&mut self, stamps: FileStamps) {
        for error in self.load(stamps) {
            tracing::error!("{error} (its last good state stays in effect)");
        }
    }

    fn load(&mut self, stamps: FileStamps) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        self.last_valid.retain(|file, _| stamps.contains_key(file));
        for (file, _) in stamps.iter().filter(|(file, stamp)| self.last_read.get(*file) != Some(stamp)) {
            match manifests::read(file, &self.policy).and_then(|manifest| self.check_edits(file, manifest)) {
                Ok(manifest) => {
                    manifest.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                    self.last_valid.insert(file.clone(), manifest);
                }
                Err(diagnostics) => errors.extend(diagnostics),
            }
        }
        self.last_read = stamps;
        self.sync_secrets();
        errors.extend(self.sync_objects());
        errors
    }

    fn check_edits(&self, file: &Path, manifest: Manifest) -> Result<Manifest, Vec<Diagnostic>> {
        for (line, object) in &manifest.objects {
            if let Err(error) = self.check_edit(object) {
                return Err(vec![Diagnostic {
                    line: Some(*line),
                    ..Diagnostic::about(file, format!("{}: {error}", object.key))
                }]);
            }
        }
        Ok(manifest)
    }

    pub(super) fn check_edit(&self, object: &Object) -> Result<(), Error> {
        let Some(before) = self.object(&object.key).ok().filter(|before| before.spec != object.spec) else {
            return Ok(());
        };
        let manifest_of = |object: &Object| object.key.manifest(&object.spec);
        Ok(check_cel_rules(object.key.kind, &manifest_of(object), Some(&manifest_of(before)))?)
    }

    fn sync_secrets(&mut self) {
        let texts = |secret: &Secret| -> Vec<(String, String)> {
            secret.data.iter().map(|(key, value)| (key.clone(), value.expose_secret().to_owned())).collect()
        };
        let mut before = std::mem::take(&mut self.secrets);
        let mut changed = Vec::new();
        for (name, secret) in self.last_valid.values().flat_map(|manifest| &manifest.secrets) {
            let unchanged = before.remove(name).filter(|before| texts(before) == texts(secret));
            let secret = unchanged.unwrap_or_else(|| {
                changed.push(name.clone());
                Secret { version: uuid::Uuid::new_v4().to_string(), ..secret.clone() }
            });
            self.secrets.insert(name.clone(), secret);
        }
        for (namespace, name) in changed.into_iter().chain(before.into_keys()) {
            let mut namespaces: Vec<&String> = match namespace.as_str() {
                "" => self.objects.keys().map(|key| &key.namespace).collect(),
                _ => vec![&namespace],
            };
            namespaces.sort();
            namespaces.dedup();
            for namespace in namespaces {
                self.send(Event::SecretChanged { namespace: namespace.clone(), name: name.clone() });
            }
        }
    }

    fn sync_objects(&mut self) -> Vec<Diagnostic> {
        let (mut before, mut errors) = (std::mem::take(&mut self.objects), Vec::new());
        let mut declared: Vec<_> = self
            .last_valid
            .iter()
            .flat_map(|(file, manifest)| manifest.objects.iter().map(move |entry| (file, entry)))
            .collect();
        // If two files declare a resource, the one that is already in effect sorts first and wins.
        declared.sort_by_key(|(file, (_, object))| {
            before.get(&object.key).is_none_or(|(current_file, _)| current_file != *file)
        });
        for (file, (line, declared)) in declared {
            let diagnostic = |message: String| Diagnostic { line: Some(*line), ..Diagnostic::about(file, message) };
            let key = &declared.key;
            if let Some((first, _)) = self.objects.get(key) {
                errors.push(Diagnostic::duplicate(file, *line, key, first));
                continue;
            }
            let known = before.remove(key).map(|(_, object)| object);
            let loaded = if known.is_none() { self.status_store.load(key) } else { None };
            let earlier = known.as_ref().or(loaded.as_ref());
            let object = next_version(earlier, declared);
            if earlier != Some(&object)
                && let Err(error) = self.status_store.save(&object)
            {
                errors.push(diagnostic(error.message));
            }
            if known.as_ref() != Some(&object) {
                self.send(Event::Applied(object.clone()));
            }
            self.objects.insert(key.clone(), (file.clone(), object));
        }
        for (_, object) in before.into_values() {
            self.status_store.remove(&object.key);
            SecretFiles::new(&self.data).remove_owned_by(&object);
            self.send(Event::Deleted(object));
        }
        errors
    }
}
