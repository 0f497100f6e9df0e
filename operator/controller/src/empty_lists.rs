//! A list of who may enter, such as `groups`, that is given and empty admits nobody, on a route, a tool or in `access`.
//!
//! The typed spec cannot tell such a list from an absent one, so these functions read the spec as it is stored.

use serde_json::Value;

pub(crate) const LISTS: [&str; 5] = ["groups", "roles", "members", "installationRoles", "networks"];

fn routes(spec: &Value) -> impl Iterator<Item = (usize, &Value)> {
    spec["routes"].as_array().into_iter().flatten().enumerate()
}

fn tool_rules(route: &Value) -> impl Iterator<Item = (usize, &Value)> {
    route["tools"].as_array().into_iter().flatten().enumerate()
}

fn empty_list_names(route: &Value) -> impl Iterator<Item = &'static str> {
    LISTS.into_iter().filter(|list| route[list].as_array().is_some_and(Vec::is_empty))
}

fn null_list_names(route: &Value) -> impl Iterator<Item = &'static str> {
    LISTS.into_iter().filter(|list| is_null(route, list))
}

/// False for a field that is absent.
fn is_null(object: &Value, field: &str) -> bool {
    object.get(field).is_some_and(Value::is_null)
}

/// The names of the empty lists of the route at `index` in a Gate's spec.
pub fn of_route(spec: &Value, index: usize) -> Vec<&'static str> {
    empty_list_names(&spec["routes"][index]).collect()
}

pub(crate) fn is_on_a_route(spec: &Value) -> bool {
    routes(spec).any(|(_, route)| empty_list_names(route).next().is_some())
}

pub fn warnings(spec: &Value) -> Vec<String> {
    let of_access =
        |list| format!("spec.access.{list}: is empty, so only public routes admit anyone. Fill it in or remove it");
    let mut warnings: Vec<String> = empty_list_names(&spec["access"]).map(of_access).collect();
    for (index, route) in routes(spec) {
        let path = route["path"].as_str().unwrap_or_default();
        let public_note = if route["public"] == true { ", although it is public" } else { "" };
        warnings.extend(empty_list_names(route).map(|list| {
            format!("spec.routes[{index}].{list}: is empty, so the route {path} admits nobody{public_note}. Fill it in or remove it")
        }));
        if route["tools"].as_array().is_some_and(Vec::is_empty) {
            warnings.push(format!(
                "spec.routes[{index}].tools: is empty, so no tool can be called. Fill it in or remove it"
            ));
        }
        for (position, rule) in tool_rules(route) {
            warnings.extend(empty_list_names(rule).map(|list| {
                format!("spec.routes[{index}].tools[{position}].{list}: is empty, so nobody can call those tools")
            }));
        }
    }
    warnings
}

pub(crate) fn of_access_policy(spec: &Value) -> Vec<String> {
    let of_field = |field| {
        empty_list_names(&spec[field])
            .map(move |list| format!("spec.{field}.{list}: is empty, so {field} matches nobody"))
    };
    ["eligible", "approvers"].into_iter().flat_map(of_field).collect()
}

/// Warns of fields that are null. The API server drops them, so this needs the spec as its author wrote it.
pub fn null_warnings(written: &Value) -> Vec<String> {
    let limits_nobody =
        |field: String| format!("{field}: has no value, so it is dropped and limits nobody. Fill it in or remove it");
    let mut warnings = Vec::new();
    if is_null(written, "access") || written["access"].as_object().is_some_and(|lists| lists.is_empty()) {
        warnings.push(limits_nobody("spec.access".to_owned()));
    }
    for field in ["access", "eligible", "approvers"] {
        warnings.extend(null_list_names(&written[field]).map(|list| limits_nobody(format!("spec.{field}.{list}"))));
    }
    for (index, route) in routes(written) {
        warnings.extend(null_list_names(route).map(|list| limits_nobody(format!("spec.routes[{index}].{list}"))));
        warnings.extend(is_null(route, "tools").then(|| limits_nobody(format!("spec.routes[{index}].tools"))));
        for (position, rule) in tool_rules(route) {
            let field = |list| format!("spec.routes[{index}].tools[{position}].{list}");
            warnings.extend(null_list_names(rule).map(|list| limits_nobody(field(list))));
        }
    }
    for (index, peer) in written["networkPolicy"]["from"].as_array().into_iter().flatten().enumerate() {
        warnings.extend(null_paths(peer).into_iter().map(|path| {
            format!("spec.networkPolicy.from[{index}]{path}: has no value, so it is dropped and the peer may match more. Fill it in or remove it")
        }));
    }
    warnings
}

fn null_paths(value: &Value) -> Vec<String> {
    match value {
        Value::Null => vec![String::new()],
        Value::Object(fields) => {
            let within = |(name, field)| null_paths(field).into_iter().map(move |path| format!(".{name}{path}"));
            fields.iter().flat_map(within).collect()
        }
        _ => Vec::new(),
    }
}
