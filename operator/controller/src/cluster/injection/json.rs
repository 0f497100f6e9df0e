//! Reading and editing the lists of a pod's JSON, whose entries are identified by `name`.

use serde_json::{Value, json};

pub fn entries_of(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn find_named<'a>(list: &'a Value, name: &str) -> Option<&'a Value> {
    entries_of(list).find(|item| item["name"] == name)
}

pub fn find_named_mut<'a>(list: &'a mut Value, name: &str) -> Option<&'a mut Value> {
    list.as_array_mut()?.iter_mut().find(|item| item["name"] == name)
}

/// The list in `field`, which is created if it is missing.
pub fn list_mut<'a>(parent: &'a mut Value, field: &str) -> &'a mut Vec<Value> {
    if !parent[field].is_array() {
        parent[field] = json!([]);
    }
    parent[field].as_array_mut().expect("it was just made a list")
}

/// Replaces the entry that has the name of `wanted`, or inserts `wanted` at `position`.
pub fn upsert(entries: &mut Vec<Value>, wanted: Value, position: usize) {
    match entries.iter_mut().find(|entry| entry["name"] == wanted["name"]) {
        Some(found) => *found = wanted,
        None => entries.insert(position, wanted),
    }
}

/// Whether `found` has every field and list entry of `wanted`, at any depth.
pub fn is_superset(found: &Value, wanted: &Value) -> bool {
    match wanted {
        Value::Object(fields) => fields.iter().all(|(name, wanted)| is_superset(&found[name], wanted)),
        Value::Array(entries) => entries.iter().all(|wanted| entries_of(found).any(|found| is_superset(found, wanted))),
        _ => found == wanted,
    }
}
