//! The portal's changes, made to the files.

use std::path::Path;

use serde_json::Value;
use wicket_authority::Resource;

use super::scan::State;
use super::write::{cannot_write, to_yaml, write_whole};
use crate::manifests::{self, Document, read_text, split};
use crate::{Fault, Key, Object, Reason, Written, kinds};

const MADE_BY_WICKET: &str = "# Written by wicket dev. Your edits take effect.\n";

impl State {
    pub fn create(&mut self, key: &Key, spec: Value) -> Result<Object, Fault> {
        let file = self.manifests.join(format!("{}-{}.yaml", kinds::name(key.kind).to_lowercase(), key.name));
        let manifest = key.manifest(&spec);
        manifests::object(manifest.clone(), &self.policy)?;
        if self.object(key).is_ok() || file.exists() {
            return Err(Reason::Conflict.because(format!("the {key} exists already")));
        }
        write_whole(&file, &format!("{MADE_BY_WICKET}{}", to_yaml(&manifest)))?;
        self.refresh(&file);
        self.object(key).cloned()
    }

    pub fn edit_if_unchanged(&mut self, key: &Key, read: &Resource, patch: Option<&Value>) -> Result<Written, Fault> {
        let Ok((file, _)) = self.entry(key).cloned() else { return Ok(Written::Nothing) };
        // The file may have been edited since the last poll. The caller tries again, by when a poll has read it.
        let manifest = manifests::read(&file, &self.policy).map_err(|_| broken(&file))?;
        if !manifest.objects.iter().any(|(_, declared)| declared.key == *key && declared.spec == read.spec) {
            return Ok(Written::Nothing);
        }
        if !self.object(key)?.is_unchanged_since(read) {
            return Ok(Written::Nothing);
        }
        self.edit(key, patch)?;
        match patch {
            Some(_) => self.object(key).cloned().map(Written::patched),
            None => Ok(Written::Deleted),
        }
    }

    /// Patches the resource, or without a patch removes it. Only its own document is written anew.
    pub fn edit(&mut self, key: &Key, patch: Option<&Value>) -> Result<(), Fault> {
        let file = self.entry(key)?.0.clone();
        let broken = || broken(&file);
        let text = read_text(&file).map_err(|_| broken())?;
        manifests::parse(&file, &text, &self.policy).map_err(|_| broken())?;
        let mut next = String::new();
        for document in split(&text) {
            let mut items: Vec<Value> =
                Document::items(document.parse().map_err(|_| broken())?).into_iter().map(|(_, item)| item).collect();
            let is_it = |item: &Value| {
                item["metadata"]["name"] == key.name
                    && manifests::object(item.clone(), &self.policy)
                        .ok()
                        .flatten()
                        .is_some_and(|found| found.key == *key)
            };
            let Some(index) = items.iter().position(is_it) else {
                next += document.text;
                continue;
            };
            match patch {
                Some(patch) => {
                    json_patch::merge(&mut items[index], patch);
                    manifests::object(items[index].clone(), &self.policy)?
                        .map_or(Ok(()), |edited| self.check_edit(&edited))?;
                }
                None => drop(items.remove(index)),
            }
            next += &rewrite(&file, &document, items);
        }
        if !text.starts_with(MADE_BY_WICKET) {
            self.keep_original(&file, &text)?;
        }
        match next.trim() {
            "" => std::fs::remove_file(&file).map_err(|error| cannot_write(&file, &error))?,
            _ => write_whole(&file, &next)?,
        }
        self.refresh(&file);
        Ok(())
    }

    /// Writing a document anew loses the comments inside it.
    fn keep_original(&self, file: &Path, text: &str) -> Result<(), Fault> {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let copy = self.data.join("originals").join(format!("{}-{name}", jiff::Timestamp::now().as_millisecond()));
        tracing::info!("changing {}; it is kept as it was in {}", file.display(), copy.display());
        write_whole(&copy, text)
    }
}

fn broken(file: &Path) -> Fault {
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
    let marker = document.text.starts_with("---");
    let heading: String = document.text.split_inclusive('\n').skip(marker.into()).take_while(is_heading).collect();
    format!("{}{heading}{}", if marker { "---\n" } else { "" }, to_yaml(&value))
}
