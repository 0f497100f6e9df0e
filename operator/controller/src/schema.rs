//! A CRD's schema applied as the API server applies it under strict field validation.

use std::collections::HashSet;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::core::cel::Validator;
use serde_json::{Map, Value, json};
use wicket_authority::ResourceKind;

use crate::error::FieldError;
use crate::kinds;

const ROOT_FIELDS: [&str; 5] = ["apiVersion", "kind", "metadata", "spec", "status"];
const METADATA_FIELDS: [&str; 15] = [
    "name",
    "namespace",
    "labels",
    "annotations",
    "generateName",
    "uid",
    "resourceVersion",
    "generation",
    "creationTimestamp",
    "deletionTimestamp",
    "deletionGracePeriodSeconds",
    "managedFields",
    "ownerReferences",
    "finalizers",
    "selfLink",
];

pub fn check_root(kind: ResourceKind, item: &mut Value) -> Result<(), FieldError> {
    check_field_names(item, "", &ROOT_FIELDS)?;
    check_structure(&kinds::definition(kind).schema["properties"]["spec"], &mut item["spec"], "spec")
}

/// Keeps what a user declares, and leaves out what a server adds.
pub fn check_metadata(metadata: &mut Value) -> Result<ObjectMeta, FieldError> {
    let texts = json!({"type": "object", "additionalProperties": {"type": "string"}});
    let schema = json!({"type": "object", "required": ["name"], "properties": {
        "name": {"type": "string", "maxLength": 253},
        "namespace": {"type": "string", "maxLength": 63},
        "labels": texts,
        "annotations": texts,
    }});
    check_field_names(metadata, "metadata.", &METADATA_FIELDS)?;
    if let Some(fields) = metadata.as_object_mut() {
        fields.retain(|name, _| schema["properties"].get(name).is_some());
    }
    check_structure(&schema, metadata, "metadata")?;
    for field in ["name", "namespace"] {
        if metadata[field].as_str().is_some_and(|name| !is_object_name(name)) {
            return Err(FieldError::new(format!("metadata.{field}"), "must be lower-case letters, digits, - and ."));
        }
    }
    serde_json::from_value(metadata.clone()).map_err(|error| FieldError::new("metadata", error))
}

/// Whether `name` is made of DNS labels, as the name of a Kubernetes object must be.
pub fn is_object_name(name: &str) -> bool {
    let is_label = |label: &str| {
        label.trim_matches('-') == label
            && !label.is_empty()
            && label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    };
    name.split('.').all(is_label)
}

pub fn check_field_names(value: &Value, prefix: &str, known: &[&str]) -> Result<(), FieldError> {
    match value.as_object().into_iter().flat_map(Map::keys).find(|name| !known.contains(&name.as_str())) {
        Some(name) => {
            let problem = format!("unknown field. Did you mean {}?", nearest(name, known.iter().copied()));
            Err(FieldError::new(format!("{prefix}{name}"), problem))
        }
        None => Ok(()),
    }
}

fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let name: String = name.to_lowercase().chars().take(100).collect();
    let similarity = |other: &str| strsim::jaro_winkler(&name, &other.to_lowercase());
    known.into_iter().max_by(|one, other| similarity(one).total_cmp(&similarity(other))).unwrap_or_default()
}

/// Checks types, bounds and field names. Like the API server, it also fills in defaults and drops nulls.
pub fn check_structure(schema: &Value, value: &mut Value, field: &str) -> Result<(), FieldError> {
    let refuse = |problem: String| Err(FieldError::new(field, problem));
    let check_bounds = |size: f64, min: &str, max: &str, unit: &str| match (schema[min].as_f64(), schema[max].as_f64())
    {
        (Some(min), _) if size < min => refuse(format!("must be at least {min}{unit}")),
        (_, Some(max)) if size > max => refuse(format!("must be at most {max}{unit}")),
        _ => Ok(()),
    };
    if let Some(choices) = schema["enum"].as_array().filter(|choices| !choices.contains(value)) {
        let choices: Vec<&str> = choices.iter().filter_map(Value::as_str).collect();
        return refuse(format!("must be one of {}", choices.join(", ")));
    }
    match (schema["type"].as_str(), &mut *value) {
        (None, Value::String(_) | Value::Number(_)) | (Some("boolean"), Value::Bool(_)) => Ok(()),
        (Some("string"), Value::String(text)) => {
            check_bounds(text.chars().count() as f64, "minLength", "maxLength", " characters")
        }
        (Some("integer"), Value::Number(number)) if !number.is_f64() => {
            check_bounds(number.as_f64().unwrap_or_default(), "minimum", "maximum", "")
        }
        // kubectl reads YAML 1.1, in which `yes`, `on` and the like are booleans.
        (Some("boolean"), Value::String(word)) if yaml_1_1_boolean(word).is_some() => {
            *value = json!(yaml_1_1_boolean(word));
            Ok(())
        }
        (Some("array"), Value::Array(items)) => {
            check_bounds(items.len() as f64, "minItems", "maxItems", " items")?;
            check_items(schema, items, field)
        }
        (Some("object"), Value::Object(fields)) => {
            check_bounds(fields.len() as f64, "minProperties", "maxProperties", " entries")?;
            check_fields(schema, value, field)
        }
        (wanted, _) => refuse(format!("must be {}", describe_type(wanted))),
    }
}

fn check_items(schema: &Value, items: &mut [Value], field: &str) -> Result<(), FieldError> {
    let mut seen = HashSet::new();
    for (index, item) in items.iter_mut().enumerate() {
        check_structure(&schema["items"], item, &format!("{field}[{index}]"))?;
        if let Some(key) = schema["x-kubernetes-list-map-keys"][0].as_str()
            && !seen.insert(item[key].clone())
        {
            return Err(FieldError::new(format!("{field}[{index}].{key}"), "is that of an earlier entry"));
        }
    }
    Ok(())
}

fn check_fields(schema: &Value, value: &mut Value, field: &str) -> Result<(), FieldError> {
    let known = schema["properties"].as_object();
    if let Some(known) = known {
        check_field_names(value, &format!("{field}."), &known.keys().map(String::as_str).collect::<Vec<_>>())?;
    }
    let Some(fields) = value.as_object_mut() else { return Ok(()) };
    fields.retain(|_, value| !value.is_null());
    for (name, property) in known.into_iter().flatten().filter(|(_, property)| !property["default"].is_null()) {
        fields.entry(name).or_insert_with(|| property["default"].clone());
    }
    for (name, value) in fields.iter_mut() {
        let property = known.map_or(&schema["additionalProperties"], |known| &known[name]);
        check_structure(property, value, &format!("{field}.{name}"))?;
    }
    let mut required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    match required.find(|name| !fields.contains_key(*name)) {
        Some(name) => Err(FieldError::new(format!("{field}.{name}"), "is required")),
        None => Ok(()),
    }
}

fn yaml_1_1_boolean(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "y" | "yes" | "on" => Some(true),
        "n" | "no" | "off" => Some(false),
        _ => None,
    }
}

fn describe_type(wanted: Option<&str>) -> &'static str {
    match wanted {
        Some("object") => "a map of fields",
        Some("array") => "a list",
        Some("integer") => "a whole number",
        Some("boolean") => "true or false",
        Some(_) => "text: put it in quotes",
        None => "text or a number",
    }
}

/// Evaluates the CRD's CEL rules. With `before`, this includes the transition rules, which limit what an edit may
/// change.
pub fn check_cel_rules(kind: ResourceKind, item: &Value, before: Option<&Value>) -> Result<(), FieldError> {
    thread_local! {
        static VALIDATOR: Validator = Validator::new();
    }
    let errors = VALIDATOR.with(|validator| validator.validate_compiled(kinds::cel_rules(kind), item, before)).err();
    match errors.and_then(|errors| errors.into_vec().into_iter().next()) {
        Some(error) if error.field_path.is_empty() => Err(FieldError::new("metadata", error.message)),
        Some(error) => Err(FieldError::new(error.field_path, error.message)),
        None => Ok(()),
    }
}
