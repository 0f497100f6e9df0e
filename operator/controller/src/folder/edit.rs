//! Applies the portal's changes to the manifest files.

use std::path::Path;

use serde_json::Value;
use wicket_authority::Resource;

use super::state::State;
use super::write::{cannot_write, to_yaml, write_atomically};
use crate::manifests::{self, Document, read_text, split};
use crate::{Error, Key, Object, Reason, WriteOutcome, kinds};

const GENERATED_HEADER: &str = "# Written by wicket dev. Your edits take effect.\n";

impl State {
    pub fn create(&mut self, key: &Key, spec: Value) -> Result<Object, Error> {
        let file = self.manifests.join(format!("{}-{}.yaml", kinds::name(key.kind).to_lowercase(), key.name));
        let manifest = key.manifest(&spec);
        manifests::object(manifest.clone(), &self.policy)?;
        if self.object(key).is_ok() || file.exists() {
            return Err(Reason::Conflict.because(format!("the {key} exists already")));
        }
        write_atomically(&file, &format!("{GENERATED_HEADER}{}", to_yaml(&manifest)))?;
        self.refresh(&file);
        self.object(key).cloned()
    }

    pub fn edit_if_unchanged(
        &mut self,
        key: &Key,
        read: &Resource,
        patch: Option<&Value>,
    ) -> Result<WriteOutcome, Error> {
        let Ok((file, _)) = self.entry(key).cloned() else { return Ok(WriteOutcome::Stale) };
        // The file may have been edited since the last poll. If so the caller retries, and by then a poll has read the
        // edit.
        let manifest = manifests::read(&file, &self.policy).map_err(|_| invalid_file(&file))?;
        if !manifest.objects.iter().any(|(_, declared)| declared.key == *key && declared.spec == read.spec) {
            return Ok(WriteOutcome::Stale);
        }
        if !self.object(key)?.is_unchanged_since(read) {
            return Ok(WriteOutcome::Stale);
        }
        self.edit(key, patch)?;
        match patch {
            Some(_) => self.object(key).cloned().map(WriteOutcome::patched),
            None => Ok(WriteOutcome::Deleted),
        }
    }

    /// Patches the resource, or removes it if `patch` is `None`. The file's other documents stay exactly as they are.
    pub fn edit(&mut self, key: &Key, patch: Option<&Value>) -> Result<(), Error> {
        let file = self.entry(key)?.0.clone();
        let invalid_file = || invalid_file(&file);
        let text = read_text(&file).map_err(|_| invalid_file())?;
        manifests::parse(&file, &text, &self.policy).map_err(|_| invalid_file())?;
        let mut new_text = String::new();
        for document in split(&text) {
            let mut items: Vec<Value> = Document::items(document.parse().map_err(|_| invalid_file())?)
                .into_iter()
                .map(|(_, item)| item)
                .collect();
            let is_target = |item: &Value| {
                item["metadata"]["name"] == key.name
                    && manifests::object(item.clone(), &self.policy)
                        .ok()
                        .flatten()
                        .is_some_and(|found| found.key == *key)
            };
            let Some(index) = items.iter().position(is_target) else {
                new_text += document.text;
                continue;
            };
            match patch {
                Some(patch) => {
                    json_patch::merge(&mut items[index], patch);
                    if let Some(edited) = manifests::object(items[index].clone(), &self.policy)? {
                        self.check_edit(&edited)?;
                    }
                }
                None => drop(items.remove(index)),
            }
            new_text += &rewrite(&file, &document, items);
        }
        if !text.starts_with(GENERATED_HEADER) {
            self.back_up(&file, &text)?;
        }
        match new_text.trim() {
            "" => std::fs::remove_file(&file).map_err(|error| cannot_write(&file, &error))?,
            _ => write_atomically(&file, &new_text)?,
        }
        self.refresh(&file);
        Ok(())
    }

    /// Keeps a copy of the user's file, since rewriting a document loses the comments inside it.
    fn back_up(&self, file: &Path, text: &str) -> Result<(), Error> {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let copy = self.data.join("originals").join(format!("{}-{name}", jiff::Timestamp::now().as_millisecond()));
        tracing::info!("changing {}; it is kept as it was in {}", file.display(), copy.display());
        write_atomically(&copy, text)
    }
}

fn invalid_file(file: &Path) -> Error {
    Reason::Conflict.because(format!("{} has an error: mend it first", file.display()))
}

fn rewrite(file: &Path, document: &Document<'_>, mut items: Vec<Value>) -> String {
    let value = match items.len() {
        0 => return String::new(),
        1 => items.remove(0),
        _ => serde_json::json!({"apiVersion": "v1", "kind": "List", "items": items}),
    };
    if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
        return format!("{value:#}\n");
    }
    let is_heading = |line: &&str| line.starts_with('#') || line.trim().is_empty();
    let has_marker = document.text.starts_with("---");
    let heading: String = document.text.split_inclusive('\n').skip(has_marker.into()).take_while(is_heading).collect();
    format!("{}{heading}{}", if has_marker { "---\n" } else { "" }, to_yaml(&value))
}
