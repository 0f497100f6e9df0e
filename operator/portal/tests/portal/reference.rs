//! `docs/api.md` is made from `openapi.yaml`. With `UPDATE=1` this test writes it; without, it fails if that has drifted.

use serde_yaml::{Mapping, Value};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/api.md");
const TABLE: &str = "| Field | Type | Meaning |\n|---|---|---|\n";

#[test]
fn reference_is_current() {
    let wanted = render(&serde_yaml::from_str(include_str!("../../openapi.yaml")).unwrap());
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(PAGE, &wanted).unwrap();
    }
    let is_current = std::fs::read_to_string(PAGE).is_ok_and(|committed| committed == wanted);
    assert!(is_current, "docs/api.md is out of date: run UPDATE=1 cargo test --workspace --test portal reference");
}

fn render(api: &Value) -> String {
    let mut page = format!(
        "# HTTP API\n\n<!-- Generated from operator/portal/openapi.yaml. Do not edit. -->\n\n\
         The portal serves this description at `/openapi.json`. A Gate's own routes are in [Gates](gates.md).\n\n{}",
        text(&api["info"]["description"])
    );
    let mut section = "";
    for (path, item) in entries(&api["paths"]) {
        for (method, operation) in entries(item).filter(|(key, _)| *key != "parameters") {
            let tag = text(&operation["tags"][0]);
            if section != tag {
                section = tag;
                page += &format!("\n## {tag}\n");
            }
            page += &format!("\n### `{} {path}`\n\n{}", method.to_uppercase(), describe(operation));
        }
    }
    page += "\n## Objects\n";
    for (name, schema) in entries(&api["components"]["schemas"]) {
        let about = schema["description"].as_str().map(|about| format!("{about}.\n\n")).unwrap_or_default();
        page += &format!("\n### {name}\n\n{about}{TABLE}{}", fields(schema));
    }
    page
}

fn describe(operation: &Value) -> String {
    let mut prose = format!("{}.", text(&operation["summary"]));
    if operation["security"].as_sequence().is_some_and(Vec::is_empty) {
        prose += " Needs no credential.";
    }
    let body = entries(&operation["requestBody"]["content"]).next().map(|(_, body)| &body["schema"]);
    if let Some(named) = body.filter(|body| body["properties"].is_null()) {
        prose += &format!(" Takes {}.", type_of(named));
    }
    for (status, response) in entries(&operation["responses"]).filter(|(status, _)| *status != "default") {
        let shape = entries(&response["content"]).next().map(|(_, body)| format!(" ({})", type_of(&body["schema"])));
        prose += &format!("\n\n{status}: {}{}.", text(&response["description"]), shape.unwrap_or_default());
    }
    let query = items(&operation["parameters"]).filter(|parameter| parameter["in"] == "query");
    let query = query.map(|it| row(&format!("?{}", text(&it["name"])), false, &it["schema"], &it["description"]));
    let rows: String = query.chain(body.map(fields)).collect();
    if rows.is_empty() { format!("{prose}\n") } else { format!("{prose}\n\n{TABLE}{rows}") }
}

fn fields(schema: &Value) -> String {
    let is_required = |name| items(&schema["required"]).any(|listed| listed == name);
    entries(&schema["properties"])
        .map(|(name, field)| row(name, is_required(name), field, &field["description"]))
        .collect()
}

fn row(name: &str, required: bool, schema: &Value, meaning: &Value) -> String {
    format!("| `{name}` | {}{} | {} |\n", type_of(schema), if required { ", required" } else { "" }, text(meaning))
}

fn type_of(schema: &Value) -> String {
    let either = |choices: Vec<String>| choices.join(" or ");
    let quoted = |names: &Value| Vec::from_iter(items(names).map(|name| format!("`{}`", text(name))));
    let of_type = |name: &Value| match text(name) {
        "array" => format!("list of {}", type_of(&schema["items"])),
        "object" if !schema["required"].is_null() => format!("object with {}", quoted(&schema["required"]).join(", ")),
        "string" if schema["format"] == "date-time" => "time".to_owned(),
        name => name.to_owned(),
    };
    if let Some((_, name)) = text(&schema["$ref"]).rsplit_once('/') {
        format!("[{name}](#{})", name.to_lowercase())
    } else if let Some(parts) = schema.get("anyOf").or(schema.get("allOf")) {
        either(items(parts).map(type_of).collect())
    } else if let Some(choices) = schema.get("enum") {
        either(quoted(choices))
    } else if schema["type"].is_sequence() {
        either(items(&schema["type"]).map(of_type).collect())
    } else {
        of_type(&schema["type"])
    }
}

fn entries(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_mapping().into_iter().flat_map(Mapping::iter).map(|(key, value)| (text(key), value))
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_sequence().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
