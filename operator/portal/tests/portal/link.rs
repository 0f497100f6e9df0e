use std::sync::Arc;

use http_body_util::BodyExt;
use serde_json::json;
use wicket_authority::{Error, Terms, digest_of};
use wicket_link::protocol::{self, Event};
use wicket_link::{Access, GateKey, GateRules, KnownRules};
use wicket_portal::link::{Peers, router};

use crate::http::*;
use crate::support::*;

const WRITES: [&str; 4] = [protocol::REPORT, protocol::REDEEM, protocol::LOGOUT, protocol::GATEWAY_TOKEN];

/// A pod's token is its Gate's name.
struct ByName;

#[async_trait::async_trait]
impl Peers for ByName {
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error> {
        if token == gate.name { Ok(()) } else { Err(Error::Forbidden("not this pod's Gate".into())) }
    }
}

#[wicket_timeout::test]
async fn a_pod_is_answered_for_its_own_gate_alone() {
    let install = Install::new().await;
    let link = router(install.authority.clone(), Arc::new(ByName), Default::default());
    let as_chat = |method, path, gate| Call::to(&link, method, path).bearer("chat").header(protocol::GATE_HEADER, gate);
    let lookup = json!({"digest": digest_of(&install.token("alice", Terms::default()).await)});

    let answer = as_chat("POST", protocol::LOOKUP, "chat/chat").json(lookup.clone()).send().await.expect(200);
    assert_eq!(answer.json["granted"]["member"]["name"], "alice");
    for path in [protocol::LOOKUP, protocol::LOOKUPS].into_iter().chain(WRITES) {
        as_chat("POST", path, "wiki/wiki").json(lookup.clone()).send().await.expect(403);
        Call::to(&link, "POST", path).json(lookup.clone()).send().await.expect(401);
    }
    as_chat("GET", protocol::WATCH, "wiki/wiki").send().await.expect(403);

    let frame = as_chat("GET", protocol::WATCH, "chat/chat").stream().await.into_body().frame().await.unwrap().unwrap();
    let lines = String::from_utf8(frame.into_data().unwrap().into()).unwrap();
    let events: Vec<Event> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(matches!(events[..], [Event::Flush, Event::Config(_), Event::Heartbeat { .. }]));
}

#[wicket_timeout::test]
async fn a_pod_whose_gate_is_not_in_effect_can_neither_read_nor_write() {
    let install = Install::new().await;
    let link = router(install.authority.clone(), Arc::new(ByName), Default::default());
    let portal = install.session("alice").await;
    let session = digest_of(&install.gate_session(&portal, "chat", None).await);
    let code = install.handoff_code(&portal, "chat", None).await;
    let admin = digest_of(&install.token("olive", scoped(&["admin"])).await);
    let digests = [digest_of("junk"), session, admin, digest_of(&portal)];
    install.apply_gate(&gate("chat"), Err("broken".into())).await.unwrap();
    let before = install.contents().await;

    for name in ["chat", "absent"] {
        let key = gate(name).to_string();
        let post =
            |path, body| Call::to(&link, "POST", path).bearer(name).header(protocol::GATE_HEADER, &key).json(body);
        let findings = post(protocol::LOOKUPS, json!({"digests": digests})).send().await.expect(200).json;
        let reason = &findings[0]["reason"];
        assert_eq!(findings, json!(vec![json!({"finding": "forbidden", "reason": reason}); digests.len()]));
        for digest in digests {
            let answer = post(protocol::LOOKUP, json!({"digest": digest})).send().await.expect(200);
            assert_eq!(answer.json, json!({"forbidden": reason}));
        }
        let presented = json!({"digest": session});
        let bodies = [json!({"events": [{"action": "made.up"}]}), json!(code), presented.clone(), presented];
        for (path, body) in WRITES.into_iter().zip(bodies) {
            post(path, body).send().await.expect(403);
        }
    }
    assert_eq!(install.contents().await, before);
}

#[wicket_timeout::test]
async fn a_sidecar_is_sent_only_what_it_has_named() {
    let install = Install::new().await;
    let link = router(install.authority.clone(), Arc::new(ByName), Default::default());
    let knowing = |named: &str, method, path| {
        let call = Call::to(&link, method, path).bearer("chat").header(protocol::GATE_HEADER, "chat/chat");
        if named.is_empty() { call } else { call.header(protocol::RULES_HEADER, named) }
    };
    let access = Some(Access { groups: Some(vec!["sre".into()]), ..Access::default() });
    install.apply_gate(&gate("chat"), Ok(GateRules { access, ..rules("chat") })).await.unwrap();

    let current = KnownRules::current().to_string();
    for (named, expected) in [(current.as_str(), "config"), ("", "closed"), ("auth.Token,later", "closed")] {
        let frame = knowing(named, "GET", protocol::WATCH).stream().await.into_body().frame().await.unwrap().unwrap();
        let lines = String::from_utf8(frame.into_data().unwrap().into()).unwrap();
        let before_heartbeat: serde_json::Value = lines.lines().nth_back(1).unwrap().parse().unwrap();
        assert_eq!(before_heartbeat["event"], expected, "{named}");
    }

    let digest = digest_of(&install.token("alice", Terms::default()).await);
    for (named, expected) in [("", "granted"), ("auth.Token", "granted"), ("auth.Session", "forbidden")] {
        let answer = knowing(named, "POST", protocol::LOOKUP).json(json!({"digest": digest})).send().await.expect(200);
        assert!(answer.json.get(expected).is_some(), "{named}: {}", answer.json);
        let findings = knowing(named, "POST", protocol::LOOKUPS).json(json!({"digests": [digest]})).send().await;
        assert_eq!(findings.expect(200).json[0]["finding"], expected, "{named}");
    }
}
