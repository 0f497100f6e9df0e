use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use wicket_link::{GateRules, Grant};

use crate::empty_lists::LISTS;
use crate::{Policy, convert, manifests, schema, specs};

const ROLES: &[&str] = &["owner", "admin", "member"];
const GROUPS: &[&str] = &["sre", "sales"];
const NAMES: &[&str] = &["alice", "nobody"];

/// From the manifest to the rules as they arrive over the link.
fn rules_of(route: &Value) -> GateRules {
    let policy = Policy::unrestricted("wicket");
    let manifest = json!({
        "apiVersion": wicket_crds::API_VERSION,
        "kind": "Gate",
        "metadata": {"name": "app"},
        "spec": {"urls": ["https://app.example.com"], "port": 80, "routes": [route, {"path": "/**", "public": true}]},
    });
    let gate = manifests::object(manifest, &policy).unwrap().unwrap();
    convert::via_json(&specs::gate_rules(&gate, &gate.spec().unwrap(), &policy).unwrap())
}

fn admits(rules: &GateRules, path: &str, grant: Option<&Grant>) -> bool {
    let policy = wicket_link::Policy::new(rules).unwrap();
    policy.select("GET", path).unwrap().decide(grant.map(Grant::claims)).is_ok()
}

fn session(name: &str, role: &str, community_role: Option<&str>, groups: &[&str]) -> Grant {
    convert::via_json(&json!({
        "credential": "1",
        "kind": "Session",
        "member": {"id": "1", "name": name, "role": role, "groups": groups},
        "community": community_role.map(|role| json!({"id": "2", "name": "acme", "role": role})),
        "scopes": "all",
        "refreshAt": 0,
        "headers": [],
    }))
}

fn some_of(all: &'static [&'static str]) -> impl Strategy<Value = Vec<&'static str>> {
    subsequence(all, 0..=all.len())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 400, ..ProptestConfig::default() })]

    #[test]
    fn a_caller_needs_an_entry_in_each_list_that_is_given(
        lists in [GROUPS, ROLES, NAMES, ROLES].map(|all| option::of(some_of(all))),
        (name, role, community_role) in (select(NAMES), select(ROLES), option::of(select(ROLES))),
        groups in some_of(GROUPS),
        path in select(&["/a", "/A", "/a/", "/b/../a", "/%61"][..]),
    ) {
        let mut route = json!({"path": "/a"});
        for (field, list) in LISTS.into_iter().zip(&lists) {
            route[field] = json!(list);
        }
        let held = [groups.clone(), vec![community_role.unwrap_or(role)], vec![name], vec![role]];
        let is_listed = |(list, held): (&Option<Vec<&str>>, &Vec<&str>)| {
            list.as_ref().is_none_or(|list| list.iter().any(|entry| held.contains(entry)))
        };
        let (rules, grant) = (rules_of(&route), session(name, role, community_role, &groups));
        prop_assert_eq!(admits(&rules, path, Some(&grant)), lists.iter().zip(&held).all(is_listed));
        prop_assert!(!admits(&rules, path, None));
        prop_assert!(admits(&rules, "/other", None));
    }
}

#[test]
fn an_empty_list_closes_a_public_route_too() {
    for list in LISTS {
        let rules = rules_of(&json!({"path": "/a", "public": true, list: []}));
        assert!(!admits(&rules, "/a", None), "{list}");
        assert!(!admits(&rules, "/a", Some(&session("alice", "owner", None, GROUPS))), "{list}");
        assert_eq!(rules.validate(), Ok(()));
        assert!(!rules.routes[0].members.iter().any(|name| schema::is_object_name(name)));
    }
}

#[test]
fn other_empty_lists_limit_nobody() {
    let rules = rules_of(&json!({"path": "/a", "methods": [], "auth": [], "scopes": []}));
    assert!(admits(&rules, "/a", Some(&session("alice", "member", None, &[]))));
    assert!(!admits(&rules, "/a", None));
}
