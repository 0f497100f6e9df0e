//! Follows the files, and keeps the last good state of each.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::sync::mpsc::UnboundedSender;
use wicket_authority::ResourceKind;

use super::ledger::{Ledger, succeed};
use super::secrets::SecretFiles;
use crate::manifests::{self, Finding, Manifest, find_files};
use crate::schema::check_rules;
use crate::{Event, Fault, Key, Object, Policy, Reason, Secret};

/// What shows that a file has changed.
type Stamps = BTreeMap<PathBuf, (SystemTime, u64)>;

pub struct State {
    pub(super) manifests: PathBuf,
    pub(super) data: PathBuf,
    pub(super) policy: Policy,
    ledger: Ledger,
    /// The files as they were when last read, and at the last poll.
    read: Stamps,
    seen: Stamps,
    good: BTreeMap<PathBuf, Manifest>,
    objects: HashMap<Key, (PathBuf, Object)>,
    secrets: HashMap<(String, String), Secret>,
    listener: Option<UnboundedSender<Event>>,
}

impl State {
    pub fn open(manifests: &Path, data: &Path, policy: Policy) -> Result<Self, Vec<Finding>> {
        let mut state = Self {
            manifests: manifests.to_owned(),
            data: data.canonicalize().map_err(|error| vec![Finding::about(data, error)])?,
            policy,
            ledger: Ledger::new(data),
            read: Stamps::new(),
            seen: Stamps::new(),
            good: BTreeMap::new(),
            objects: HashMap::new(),
            secrets: HashMap::new(),
            listener: None,
        };
        let stamps = state.stamps().map_err(|error| vec![Finding::about(manifests, error)])?;
        let errors = state.load(stamps);
        if errors.is_empty() { Ok(state) } else { Err(errors) }
    }

    pub fn follow(&mut self, listener: UnboundedSender<Event>, kinds: impl IntoIterator<Item = ResourceKind>) {
        self.listener = Some(listener);
        for kind in kinds {
            let objects = self.objects.values().map(|(_, object)| object).filter(|object| object.key.kind == kind);
            self.send(Event::Listed(kind, objects.cloned().collect()));
        }
    }

    fn send(&self, event: Event) {
        self.listener.iter().zip([event]).for_each(|(listener, event)| drop(listener.send(event)));
    }

    pub fn object(&self, key: &Key) -> Result<&Object, Fault> {
        self.entry(key).map(|(_, object)| object)
    }

    pub(super) fn entry(&self, key: &Key) -> Result<&(PathBuf, Object), Fault> {
        self.objects.get(key).ok_or_else(|| Reason::NotFound.because(format!("there is no {key}")))
    }

    pub fn secret(&self, namespace: String, name: String) -> Option<Secret> {
        self.secrets.get(&(namespace, name.clone())).or_else(|| self.secrets.get(&(String::new(), name))).cloned()
    }

    pub fn set_status(&mut self, key: &Key, uid: &str, status: Value) -> Result<(), Fault> {
        let Some((_, object)) = self.objects.get_mut(key).filter(|(_, object)| object.uid == uid) else {
            return Ok(());
        };
        object.status = status;
        self.ledger.record(object)
    }

    fn stamps(&self) -> std::io::Result<Stamps> {
        let stamp = |file: PathBuf| {
            let metadata = file.metadata().ok()?;
            Some((file, (metadata.modified().ok()?, metadata.len())))
        };
        Ok(find_files(&self.manifests, Some(&self.data))?.into_iter().filter_map(stamp).collect())
    }

    /// Reads a file only once it is the same on two polls: one that an editor has emptied for a moment is no deletion.
    pub fn poll(&mut self) {
        let Ok(stamps) = self.stamps() else { return };
        let mut settled = self.read.clone();
        for file in stamps.keys().chain(self.read.keys()).filter(|file| stamps.get(*file) == self.seen.get(*file)) {
            match stamps.get(file) {
                Some(stamp) => settled.insert(file.clone(), *stamp),
                None => settled.remove(file),
            };
        }
        self.seen = stamps;
        if settled != self.read {
            self.reload(settled);
        }
    }

    /// For a file that Wicket has just written.
    pub(super) fn refresh(&mut self, file: &Path) {
        let mut stamps = self.read.clone();
        self.read.remove(file);
        match self.stamps().unwrap_or_default().remove(file) {
            Some(stamp) => stamps.insert(file.to_owned(), stamp),
            None => stamps.remove(file),
        };
        self.reload(stamps);
    }

    fn reload(&mut self, stamps: Stamps) {
        for error in self.load(stamps) {
            tracing::error!("{error} (its last good state stays in effect)");
        }
    }

    fn load(&mut self, stamps: Stamps) -> Vec<Finding> {
        let mut errors = Vec::new();
        self.good.retain(|file, _| stamps.contains_key(file));
        for (file, _) in stamps.iter().filter(|(file, stamp)| self.read.get(*file) != Some(stamp)) {
            match manifests::read(file, &self.policy).and_then(|manifest| self.check_edits(file, manifest)) {
                Ok(manifest) => {
                    manifest.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                    self.good.insert(file.clone(), manifest);
                }
                Err(findings) => errors.extend(findings),
            }
        }
        self.read = stamps;
        self.gather_secrets();
        errors.extend(self.gather_objects());
        errors
    }

    fn check_edits(&self, file: &Path, manifest: Manifest) -> Result<Manifest, Vec<Finding>> {
        for (line, object) in &manifest.objects {
            if let Err(fault) = self.check_edit(object) {
                return Err(vec![Finding {
                    line: Some(*line),
                    ..Finding::about(file, format!("{}: {fault}", object.key))
                }]);
            }
        }
        Ok(manifest)
    }

    pub(super) fn check_edit(&self, object: &Object) -> Result<(), Fault> {
        let Some(before) = self.object(&object.key).ok().filter(|before| before.spec != object.spec) else {
            return Ok(());
        };
        let whole = |object: &Object| object.key.manifest(&object.spec);
        Ok(check_rules(object.key.kind, &whole(object), Some(&whole(before)))?)
    }

    fn gather_secrets(&mut self) {
        let texts = |secret: &Secret| -> Vec<(String, String)> {
            secret.data.iter().map(|(key, value)| (key.clone(), value.expose_secret().to_owned())).collect()
        };
        let mut before = std::mem::take(&mut self.secrets);
        let mut changed = Vec::new();
        for (name, secret) in self.good.values().flat_map(|manifest| &manifest.secrets) {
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

    fn gather_objects(&mut self) -> Vec<Finding> {
        let (mut before, mut errors) = (std::mem::take(&mut self.objects), Vec::new());
        let mut declared: Vec<_> = self
            .good
            .iter()
            .flat_map(|(file, manifest)| manifest.objects.iter().map(move |entry| (file, entry)))
            .collect();
        // Of two declarations, the one in effect stays so.
        declared.sort_by_key(|(file, (_, object))| before.get(&object.key).is_none_or(|(home, _)| home != *file));
        for (file, (line, declared)) in declared {
            let finding = |message: String| Finding { line: Some(*line), ..Finding::about(file, message) };
            let key = &declared.key;
            if let Some((first, _)) = self.objects.get(key) {
                errors.push(Finding::repeated(file, *line, key, first));
                continue;
            }
            let known = before.remove(key).map(|(_, object)| object);
            let recalled = known.is_none().then(|| self.ledger.recall(key)).flatten();
            let earlier = known.as_ref().or(recalled.as_ref());
            let object = succeed(earlier, declared);
            if earlier != Some(&object) {
                errors.extend(self.ledger.record(&object).err().map(|fault| finding(fault.message)));
            }
            if known.as_ref() != Some(&object) {
                self.send(Event::Applied(object.clone()));
            }
            self.objects.insert(key.clone(), (file.clone(), object));
        }
        for (_, object) in before.into_values() {
            self.ledger.forget(&object.key);
            SecretFiles::new(&self.data).remove_those_of(&object);
            self.send(Event::Deleted(object));
        }
        errors
    }
}
