//! The restrictions of a Gate that 0.1.0 lacks, and how to tell that a rollback has dropped one.
//!
//! A rollback brings back older CRDs, and the API server then drops the fields that they lack. That looks like an edit
//! that removes them. But it drops `status.restrictions` too, which an edit leaves alone until it has been reconciled.

use std::collections::BTreeSet;

use serde_json::Value;
use wicket_authority::Restrictions;
use wicket_link::{GateUrl, GatewayTokenRules, KnownRules};

use crate::{Error, Object, Reason, empty_lists};

/// Those that are fields of the spec, by their paths. They count even if the spec is invalid.
const FIELDS: [&str; 11] = [
    "access",
    "access.networks",
    "cache",
    Restrictions::GATEWAY_TOKEN_LIFETIME,
    "gatewayToken.revokeOnRefresh",
    Restrictions::NETWORK_POLICY,
    "routes.cache",
    "routes.networks",
    KnownRules::TOOLS,
    "session.sameSite",
    "upstream.tls",
];

pub fn declared(gate: &Object) -> Restrictions {
    let given = FIELDS.into_iter().filter(|path| restricts(&gate.spec, path));
    let empty_list = empty_lists::is_on_a_route(&gate.spec).then_some(Restrictions::EMPTY_LIST);
    let urls = has_no_plain_origin(&gate.spec).then_some(KnownRules::URLS);
    // It restricts nothing, but 0.1.0 cannot read stored rules that have it.
    let oauth = takes_oauth(&gate.spec).then_some(KnownRules::OAUTH);
    let names = given.chain(empty_list).chain(urls).chain(oauth).map(str::to_owned).collect();
    Restrictions { names, uid: gate.uid.clone(), generation: gate.generation }
}

/// What the status lists until the database has taken the spec: a removed restriction is in effect until then.
pub fn declared_or_reported(gate: &Object) -> BTreeSet<String> {
    let reported = reported(gate).filter(|name| Restrictions::is_known(name)).map(str::to_owned);
    declared(gate).names.into_iter().chain(reported).collect()
}

/// Fails if the database has recorded a restriction that has left the spec without an edit that removed it.
pub fn check_none_lost(gate: &Object, recorded: &Restrictions) -> Result<(), Error> {
    if recorded.uid != gate.uid {
        return Ok(());
    }
    let declared = declared(gate).names;
    let is_unedited = gate.generation == recorded.generation;
    // An earlier status cannot be expected to list it.
    let is_status_current = gate.status["observedGeneration"].as_i64() >= Some(recorded.generation);
    let is_lost = |name: &&String| {
        let has_left_the_status = is_status_current && !reported(gate).any(|listed| listed == *name);
        !Restrictions::is_known(name) || (FIELDS.contains(&name.as_str()) && (is_unedited || has_left_the_status))
    };
    let lost: Vec<String> =
        recorded.names.difference(&declared).filter(is_lost).map(|name| format!("spec.{name}")).collect();
    if lost.is_empty() {
        return Ok(());
    }
    let fields = lost.join(" and ");
    Err(Reason::RestrictionLost.because(format!(
        "a rollback dropped {fields}, so the Gate is closed. Once Wicket is upgraded, apply it again with {fields}"
    )))
}

/// Whether the Gate has changed under an operator that could not store it, so that its stored rules are out of date.
pub fn is_outdated_by_rollback(gate: &Object, recorded: &Restrictions) -> bool {
    let was_seen_and_not_stored = gate.status["observedGeneration"].as_i64() > Some(recorded.generation);
    recorded.uid != gate.uid || was_seen_and_not_stored || check_none_lost(gate, recorded).is_err()
}

/// Whether the field is given, and allows less than 0.1.0 does without it.
fn restricts(spec: &Value, path: &str) -> bool {
    if let Some(field) = path.strip_prefix("routes.") {
        return spec["routes"].as_array().into_iter().flatten().any(|route| restricts(route, field));
    }
    let value = path.split('.').fold(spec, |value, field| &value[field]);
    match value {
        Value::String(text) if ["Unchanged", "Lax"].contains(&text.as_str()) => false,
        Value::Object(fields) => fields.values().any(|field| !field.is_null()),
        Value::Null | Value::Bool(false) => false,
        Value::String(text) if path == Restrictions::GATEWAY_TOKEN_LIFETIME => {
            let released = GatewayTokenRules::default().lifetime_seconds;
            !text.parse::<wicket_crds::Duration>().is_ok_and(|lifetime| lifetime.seconds() >= released)
        }
        _ => true,
    }
}

fn has_no_plain_origin(spec: &Value) -> bool {
    let is_origin = |url: &Value| GateUrl::parse(url.as_str().unwrap_or_default().trim_end_matches('/')).is_origin();
    spec["urls"].as_array().is_some_and(|urls| !urls.iter().any(is_origin))
}

fn takes_oauth(spec: &Value) -> bool {
    let mut kinds = spec["routes"].as_array().into_iter().flatten().filter_map(|route| route["auth"].as_array());
    kinds.any(|kinds| kinds.iter().any(|kind| kind == "OAuth"))
}

fn reported(gate: &Object) -> impl Iterator<Item = &str> {
    gate.status["restrictions"].as_array().into_iter().flatten().filter_map(Value::as_str)
}

#[cfg(test)]
mod tests {
    use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
    use serde_json::json;
    use wicket_authority::ResourceKind;

    use super::*;

    fn gate(generation: i64, spec: Value, status: Value) -> Object {
        let metadata = ObjectMeta { uid: Some("1".into()), generation: Some(generation), ..ObjectMeta::default() };
        Object::new(ResourceKind::Gate, metadata, json!({"spec": spec, "status": status}))
    }

    fn recorded(name: &str) -> Restrictions {
        Restrictions { names: [name.to_owned()].into(), uid: "1".into(), generation: 5 }
    }

    #[test]
    fn a_restriction_is_declared_even_by_an_invalid_spec() {
        for (spec, expected) in [
            (json!({"routes": [{"groups": ["sre"]}], "access": {}}), json!([])),
            (json!({"access": {"groups": null}, "networkPolicy": null}), json!([])),
            (json!({"access": {"members": []}}), json!(["access"])),
            (json!({"access": 7, "networkPolicy": {"from": []}}), json!(["access", "networkPolicy"])),
            (json!({"mode": "Observe", "gatewayToken": {"lifetime": "1h", "revokeOnRefresh": false}}), json!([])),
            (json!({"gatewayToken": {"lifetime": "59m"}}), json!(["gatewayToken.lifetime"])),
            (json!({"gatewayToken": {"revokeOnRefresh": true}}), json!(["gatewayToken.revokeOnRefresh"])),
            (json!({"routes": [{}, {"roles": []}]}), json!(["emptyList"])),
            (json!({"cache": "Unchanged", "session": {"sameSite": "Lax"}, "basicChallenge": true}), json!([])),
            (json!({"cache": "Private", "session": {"sameSite": "None"}}), json!(["cache", "session.sameSite"])),
            (
                json!({"routes": [{"cache": "Private"}, {"networks": ["::1"]}]}),
                json!(["routes.cache", "routes.networks"]),
            ),
            (json!({"upstream": {"tls": {"insecureSkipVerify": true}}}), json!(["upstream.tls"])),
            (json!({"urls": ["https://a.example/wiki", "https://b.example/"]}), json!([])),
            (json!({"urls": ["https://a.example/wiki", "https://*.b.example"]}), json!(["urls"])),
        ] {
            assert_eq!(json!(declared(&gate(1, spec.clone(), Value::Null)).names), expected, "{spec}");
        }
    }

    #[test]
    fn a_field_that_is_dropped_is_told_from_one_that_is_removed() {
        let status = |generation, names: &[&str]| json!({"observedGeneration": generation, "restrictions": names});
        for (case, generation, status, is_lost) in [
            ("dropped", 5, status(5, &[]), true),
            ("dropped by a CRD that keeps the status", 5, status(5, &["access"]), true),
            ("dropped, and then edited", 7, status(6, &[]), true),
            ("removed", 6, status(5, &["access"]), false),
            ("removed while the database was down", 6, status(6, &["access"]), false),
            ("removed before the status had listed it", 6, status(4, &[]), false),
            ("removed before there was a status", 6, Value::Null, false),
        ] {
            let checked = check_none_lost(&gate(generation, json!({}), status), &recorded("access"));
            assert_eq!(checked.is_err(), is_lost, "{case}");
        }
    }

    #[test]
    fn a_loss_ends_when_the_field_is_applied_again_or_the_gate_is_made_again() {
        let status = json!({"observedGeneration": 6});
        let applied = gate(7, json!({"access": {"groups": ["sre"]}}), status.clone());
        assert_eq!(check_none_lost(&applied, &recorded("access")), Ok(()));
        let made_again = Object { uid: "2".into(), ..gate(5, json!({}), status.clone()) };
        assert_eq!(check_none_lost(&made_again, &recorded("access")), Ok(()));
        // No CRD drops an empty list, so only an edit removes one.
        assert_eq!(check_none_lost(&gate(7, json!({}), status), &recorded("emptyList")), Ok(()));
    }

    #[test]
    fn stored_rules_are_outdated_by_any_edit_that_an_older_operator_has_seen() {
        let is_outdated = |generation, observed| {
            let spec = json!({"routes": [{"groups": []}]});
            is_outdated_by_rollback(
                &gate(generation, spec, json!({"observedGeneration": observed})),
                &recorded("emptyList"),
            )
        };
        assert_eq!([is_outdated(5, 5), is_outdated(6, 5), is_outdated(6, 6)], [false, false, true]);
    }

    #[test]
    fn a_restriction_of_a_newer_version_is_lost_and_leaves_the_status() {
        let gate = gate(6, json!({}), json!({"observedGeneration": 5, "restrictions": ["access", "later"]}));
        assert!(check_none_lost(&gate, &recorded("later")).unwrap_err().message.contains("spec.later"));
        assert_eq!(json!(declared_or_reported(&gate)), json!(["access"]));
    }

    #[test]
    fn every_rule_that_closes_a_released_sidecar_is_listed_here() {
        let added = KnownRules::released().lacking();
        let only_widens = |name: &str| {
            name.starts_with("auth.")
                || [KnownRules::MODE, KnownRules::PROXY, KnownRules::URLS, KnownRules::WORKLOADS].contains(&name)
        };
        let unlisted = added.iter().filter(|name| !only_widens(name) && !FIELDS.contains(name));
        assert_eq!(unlisted.collect::<Vec<_>>(), [&""; 0]);
    }
}
