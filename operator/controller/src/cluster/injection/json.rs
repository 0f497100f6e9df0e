//! Reading and editing the lists of a pod's JSON, whose entries are identified by `name`.

use serde_json::{Value, json};

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn named<'a>(list: &'a Value, name: &str) -> Option<&'a Value> {
    items(list).find(|item| item["name"] == name)
}

pub fn list<'a>(parent: &'a mut Value, field: &str) -> &'a mut Vec<Value> {
    if !parent[field].is_array() {
        parent[field] = json!([]);
    }
    parent[field].as_array_mut().expect("it was just made a list")
}

/// Leaves an entry of that name alone if it only has more than is wanted, as after the API server's defaults.
pub fn put(entries: &mut Vec<Value>, wanted: Value, position: usize) {
    match entries.iter_mut().find(|entry| entry["name"] == wanted["name"]) {
        Some(found) if covers(found, &wanted) && found["command"].is_null() && found["args"] == wanted["args"] => {}
        Some(found) => *found = wanted,
        None => entries.insert(position, wanted),
    }
}

pub fn covers(found: &Value, wanted: &Value) -> bool {
    match wanted {
        Value::Object(fields) => fields.iter().all(|(name, wanted)| covers(&found[name], wanted)),
        Value::Array(entries) => entries.iter().all(|wanted| items(found).any(|found| covers(found, wanted))),
        _ => found == wanted,
    }
}
