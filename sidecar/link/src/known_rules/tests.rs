use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::*;
use crate::{Access, Cors, HeaderPreset, Headers, IdentityField, LimitBy, Policy, RateLimit, Role, Scopes, Unmatched};

const KINDS: &[&str] = &["Session", "Token", "WebhookToken", "GatewayToken", "AccessToken", "OAuth"];

fn config(rules: Value) -> Box<Config> {
    let config = json!({"rules": rules, "portalUrl": "", "title": "", "cookieName": "", "sessionSeconds": 1});
    serde_json::from_value(config).unwrap()
}

fn grant(kind: &str, group: &str) -> Grant {
    let grant = json!({
        "credential": "1",
        "kind": kind,
        "member": {"id": "1", "name": "alice", "role": "member", "groups": [group]},
        "scopes": "all",
        "webhookPath": "/a",
        "refreshAt": 0,
        "headers": [],
    });
    serde_json::from_value(grant).unwrap()
}

fn admits(rules: &GateRules, grant: Option<&Grant>) -> bool {
    Policy::new(rules).unwrap().select("GET", "/a").unwrap().decide(grant.map(Grant::claims)).is_ok()
}

#[test]
fn a_sidecar_that_names_nothing_is_the_released_one() {
    assert_eq!(KnownRules::parse(""), KnownRules::released());
    assert_eq!(KnownRules::released().lacking(), ADDED);
    assert_eq!(KnownRules::parse(&format!("later, {}", KnownRules::current())), KnownRules::current());
    assert_eq!(KnownRules::parse("Access,accessories").lacking(), KnownRules::current().0);
}

#[test]
fn a_restriction_closes_a_released_sidecar_and_no_other() {
    let restricted = config(json!({"access": {"groups": ["sre"]}}));
    let reason = "this sidecar is too old to enforce the Gate's access: restart the pod".to_owned();
    assert_eq!(KnownRules::released().adapt(restricted.clone()), Event::Closed { reason });
    assert_eq!(KnownRules::current().adapt(restricted.clone()), Event::Config(restricted));

    let unrestricted =
        config(json!({"access": {}, "routes": [{"path": "/a", "auth": &KINDS[..5], "firstMessage": true}]}));
    assert_eq!(KnownRules::released().adapt(unrestricted.clone()), Event::Config(unrestricted));
}

#[test]
fn only_what_a_released_sidecar_would_get_wrong_closes_it() {
    let lacks = |rules| KnownRules::released().cannot_enforce(&config(rules).rules);
    assert_eq!(lacks(json!({"gatewayToken": {"revokeOnRefresh": true}})), ["gatewayToken.revokeOnRefresh"]);
    assert_eq!(lacks(json!({"gatewayToken": {"lifetimeSeconds": 5}})), [""; 0], "the operator applies it");
    assert_eq!(lacks(json!({"mode": "Observe", "access": {"groups": ["sre"]}})), [""; 0]);
    assert_eq!(lacks(json!({"access": {"networks": ["10.0.0.0/8"]}})), ["access", "access.networks"]);
    assert_eq!(lacks(json!({"routes": [{"networks": [], "cache": "Private"}]})), ["routes.cache", "routes.networks"]);
    assert_eq!(lacks(json!({"routes": [{"tools": []}]})), ["routes.tools"]);
    assert_eq!(lacks(json!({"routes": [{"auth": ["OAuth"]}]})), [""; 0]);
    let others = json!({"cache": "Private", "sameSite": "None", "upstreamTls": {}});
    assert_eq!(lacks(others), ["cache", "session.sameSite", "upstream.tls"]);
    assert_eq!(lacks(json!({"healthPath": "/healthz"})), [""; 0]);
    let harmless = json!({"basicChallenge": true, "responseTimeoutSeconds": 9, "routes": [{"cache": "Unchanged"}]});
    assert_eq!(lacks(harmless), [""; 0]);
}

#[test]
fn a_released_sidecar_is_sent_only_the_urls_that_are_origins() {
    let adapt = |urls: &[&str]| KnownRules::released().adapt(config(json!({"urls": urls})));
    let urls = ["https://a.example/wiki", "https://*.b.example", "https://c.example"];
    assert_eq!(adapt(&urls), Event::Config(config(json!({"urls": ["https://c.example"]}))));
    assert!(matches!(adapt(&urls[..2]), Event::Closed { .. }));
}

#[test]
fn a_static_grant_of_an_unknown_kind_is_left_out() {
    let given = Box::new(Config { static_grant: Some(grant("GatewayToken", "sre")), ..*config(json!({})) });
    assert_eq!(KnownRules::parse("auth.Session").adapt(given), Event::Config(config(json!({}))));
}

#[test]
fn a_released_sidecar_removes_the_workload_header_only_where_a_newer_one_does() {
    let adapt = |headers: &Value| KnownRules::released().adapt(config(json!({"headers": headers})));
    let mapped = config(json!({"headers": {"workload": true, "map": {"x-workload": "Name"}}}));
    assert_eq!(adapt(&json!({"workload": true})), Event::Config(mapped));
    for headers in [json!({"workload": true, "map": {"X-Workload": "Email"}}), json!({"workload": false}), json!({})] {
        let given = config(json!({"headers": headers}));
        assert_eq!(given.rules.workload_header("jobs/backup"), None);
        assert_eq!(adapt(&headers), Event::Config(given));
    }
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn a_sidecar_reads_all_that_it_is_sent_and_admits_nobody_whom_the_gate_refuses(
        known in subsequence(KnownRules::current().0, 1..=KnownRules::current().0.len()),
        auth in subsequence(KINDS, 0..=3),
        (public, first_message) in any::<(bool, bool)>(),
        groups in option::of(subsequence(&["sre", "sales"][..], 0..=2)),
        caller in option::of((select(KINDS), select(&["sre", "sales"][..]))),
    ) {
        let first_message = first_message && auth.contains(&"GatewayToken");
        let route = json!({"path": "/a", "auth": auth, "public": public, "firstMessage": first_message});
        let whole = config(json!({"routes": [route], "access": {"groups": groups}}));
        let sidecar = KnownRules::parse(&known.join(","));
        let Event::Config(mut sent) = sidecar.adapt(whole.clone()) else {
            prop_assert!(groups.is_some() && !known.contains(&"access"));
            return Ok(());
        };
        prop_assert_eq!(sent.rules.validate(), Ok(()));
        for kind in &sent.rules.routes[0].auth {
            let name = format!("auth.{kind:?}");
            prop_assert!(known.contains(&name.as_str()));
        }
        if !known.contains(&"access") {
            sent.rules.access = None;
        }
        let caller = caller.map(|(kind, group)| grant(kind, group)).filter(|grant| sidecar.can_read(grant));
        let (there, meant) = (admits(&sent.rules, caller.as_ref()), admits(&whole.rules, caller.as_ref()));
        prop_assert!(meant || !there);
        if auth.iter().all(|kind| known.contains(&format!("auth.{kind}").as_str())) {
            prop_assert_eq!(there, meant);
        }
    }
}

/// The fields of a struct or the values of an enum, as serde knows them.
fn names<T: DeserializeOwned>() -> String {
    use serde::de::{Deserializer, Error as _, Visitor, value::Error};

    struct Names;
    impl<'de> Deserializer<'de> for Names {
        type Error = Error;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
            Err(Error::custom("neither a struct nor an enum"))
        }

        fn deserialize_struct<V: Visitor<'de>>(self, _: &str, fields: &[&str], _: V) -> Result<V::Value, Error> {
            Err(Error::custom(fields.join(" ")))
        }

        fn deserialize_enum<V: Visitor<'de>>(self, _: &str, values: &[&str], _: V) -> Result<V::Value, Error> {
            Err(Error::custom(values.join(" ")))
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
            newtype_struct seq tuple tuple_struct map identifier ignored_any
        }
    }
    T::deserialize(Names).err().unwrap().to_string()
}

/// Before you add a name here, decide what an older sidecar is sent: see "Adding a rule" in docs/architecture.md.
#[test]
fn every_field_and_value_on_the_link_has_been_considered_for_older_sidecars() {
    for (found, considered) in [
        (names::<Config>(), "rules portalUrl title cookieName sessionSeconds staticGrant"),
        (
            names::<GateRules>(),
            "urls port mode communities access routes unmatched authPrefix outageGraceSeconds trustedProxies headers cors \
             cookieName assertionHeader gatewayToken staticToken landingPath upstreamIdleSeconds responseTimeoutSeconds \
             upstreamTls sameSite cache basicChallenge healthPath",
        ),
        (names::<crate::Mode>(), "Enforce Observe"),
        (names::<crate::GatewayTokenRules>(), "lifetimeSeconds revokeOnRefresh"),
        (names::<Access>(), "roles installationRoles groups members networks"),
        (names::<crate::UpstreamTls>(), "serverName caBundle insecureSkipVerify"),
        (names::<SameSite>(), "Lax None"),
        (names::<Cache>(), "Unchanged Private"),
        (
            names::<Route>(),
            "path methods port public auth scopes roles installationRoles groups members rateLimit firstMessage networks cache \
             tools",
        ),
        (names::<crate::ToolRule>(), "names roles groups members scopes"),
        (names::<RateLimit>(), "requests perSeconds by"),
        (names::<Headers>(), "preset map workload"),
        (names::<Cors>(), "origins methods headers exposeHeaders credentials maxAgeSeconds"),
        (names::<Grant>(), "credential kind member community scopes webhookPath expiresAt refreshAt headers"),
        (names::<CredentialKind>(), &KINDS.join(" ")),
        (names::<Role>(), "member admin owner"),
        (names::<Scopes>(), "all only"),
        (names::<Unmatched>(), "Authenticate NotFound"),
        (names::<LimitBy>(), "Member Token Address"),
        (names::<HeaderPreset>(), "OAuth2Proxy WebAuth Remote"),
        (names::<IdentityField>(), "Id Name DisplayName Email Role Groups CommunityId CommunityName"),
    ] {
        assert_eq!(found, considered);
    }
}
