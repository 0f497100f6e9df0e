//! The manifests and the reference are made from the types. With `UPDATE=1` these tests write them; without, they
//! fail if what is committed has drifted.

use std::fmt::Write;
use std::path::Path;

use serde_json::Value;

#[test]
fn manifests_are_current() {
    for definition in wicket_crds::all_definitions() {
        let path = format!("charts/wicket/files/crds/{}.yaml", definition.spec.names.plural);
        let yaml = serde_yaml::to_string(&definition).unwrap();
        assert_current(&path, &format!("# Generated from crds/src. Do not edit.\n{yaml}"));
    }
}

#[test]
fn reference_is_current() {
    let mut page = include_str!("reference-introduction.md").to_owned();
    for definition in wicket_crds::all_definitions() {
        let version = serde_json::to_value(&definition.spec.versions[0]).unwrap();
        let schema = &version["schema"]["openAPIV3Schema"];
        write!(page, "\n## {}\n\n{}\n\n", definition.spec.names.kind, prose(schema)).unwrap();
        page += "| Field | Type | Default | Meaning |\n|---|---|---|---|\n";
        for part in ["spec", "status"] {
            page += &rows(part, &schema["properties"][part]);
        }
    }
    assert_current("docs/resources.md", &page);
}

#[test]
fn every_level_is_described_and_has_a_format_that_kubernetes_knows() {
    fn check(path: &str, schema: &Value) {
        let format = schema["format"].as_str();
        assert!(matches!(format, None | Some("int32" | "int64" | "date-time")), "{path} has the format {format:?}");
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            assert!(!prose(field).is_empty(), "{path}.{name} has no doc comment");
            check(&format!("{path}.{name}"), field);
        }
        if schema["items"].is_object() {
            check(path, &schema["items"]);
        }
    }
    for definition in wicket_crds::all_definitions() {
        let version = serde_json::to_value(&definition.spec.versions[0]).unwrap();
        check(&definition.spec.names.kind, &version["schema"]["openAPIV3Schema"]);
    }
}

fn rows(path: &str, schema: &Value) -> String {
    let mut table = String::new();
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let path = format!("{path}.{name}");
        let required = schema["required"].as_array().is_some_and(|names| names.iter().any(|listed| listed == name));
        let default = match &field["default"] {
            Value::Null if required => "required".to_owned(),
            Value::Null => String::new(),
            value => format!("`{}`", value.to_string().trim_matches('"')),
        };
        table += &format!("| `{path}` | {} | {default} | {} |\n", type_of(field), prose(field));
        if name != "conditions" {
            table += &(rows(&path, field) + &rows(&format!("{path}[]"), &field["items"]));
        }
    }
    table
}

fn type_of(schema: &Value) -> String {
    if let Some(choices) = schema["enum"].as_array() {
        let choices: Vec<_> = choices.iter().filter_map(Value::as_str).map(|choice| format!("`{choice}`")).collect();
        return choices.join(", ");
    }
    match schema["type"].as_str() {
        Some("array") => format!("list of {}", type_of(&schema["items"])),
        Some("object") if schema["additionalProperties"].is_object() => {
            format!("map to {}", type_of(&schema["additionalProperties"]))
        }
        Some("string") if schema["x-kubernetes-validations"].to_string().contains("duration") => "duration".to_owned(),
        Some(name) => name.to_owned(),
        None => "quantity".to_owned(),
    }
}

fn prose(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

fn assert_current(path: &str, wanted: &str) {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path);
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(&file, wanted).expect("the file can be written");
    }
    let is_current = std::fs::read_to_string(&file).is_ok_and(|committed| committed == wanted);
    assert!(is_current, "{path} is out of date: run UPDATE=1 cargo test --workspace --test generated");
}
