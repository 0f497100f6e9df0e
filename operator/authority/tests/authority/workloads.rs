//! Tokens that a cluster or an outside issuer gave to a workload.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Event, Finding};
use wicket_link::{CredentialKind, GateRules, Grant, Headers, Role, Scopes};

use crate::access_tokens::verified;

/// alice stands for the account `jobs/backup`, and for the repository `1` of an outside issuer.
struct World {
    install: Install,
    cluster: MockCluster,
    issuer: MockProvider,
    url: String,
}

impl World {
    async fn new() -> Self {
        let install = Install::new().await;
        let issuer = MockProvider::start(ProviderKind::Oidc, install.clock()).await;
        // As GitHub's and a cluster's documents are.
        issuer.state().discovery = json!({"authorization_endpoint": null, "token_endpoint": null});
        let url = issuer.state().url.clone();
        let entries = vec![
            service_account("backup", scoped(&["read"])),
            issuer_entry(&url, &[("repo", "1")], scoped(&["deploy"])),
        ];
        install.set_workloads("alice", entries).await;
        Self { cluster: MockCluster::new(install.clock()), install, issuer, url }
    }

    fn outside_claims(&self, changes: Value) -> Value {
        let usual = json!({"iss": self.url, "sub": "repo:acme/shop main", "repo": "1"});
        overlay(overlay(self.cluster.claims("unused"), &usual), &changes)
    }

    fn outside_token(&self, changes: Value) -> String {
        let claims = self.outside_claims(changes);
        self.issuer.state().key.sign(&claims)
    }

    async fn show(&self, token: &str) -> Finding {
        self.install.show_workload_token(&self.cluster, token).await.unwrap()
    }

    async fn grant(&self, token: &str) -> Grant {
        match self.show(token).await {
            Finding::Granted(grant) => *grant,
            other => panic!("{other:?}"),
        }
    }

    async fn assert_rejected(&self, token: &str, wanted: &str) {
        let found = self.show(token).await;
        assert!(matches!(&found, Finding::Rejected { reason } if reason.contains(wanted)), "not {wanted:?}: {found:?}");
    }
}

fn header<'a>(grant: &'a Grant, wanted: &str) -> &'a str {
    &grant.headers.iter().find(|(name, _)| name == wanted).unwrap().1
}

fn encoded(part: &Value) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(part.to_string())
}

#[wicket_timeout::test]
async fn a_service_accounts_token_is_reviewed_once_for_all_replicas_and_opens_only_gates() {
    let world = World::new().await;
    let with_assertion = GateRules { assertion_header: Some("X-Signed".into()), ..rules("chat") };
    world.install.apply_gate(&gate("chat"), Ok(with_assertion)).await.unwrap();
    let expiry = world.install.clock().now().as_second() + 100;
    let token = world.cluster.token("backup", "pod-1", json!({"exp": expiry}));
    let grant = world.grant(&token).await;
    assert_eq!((grant.kind, &grant.scopes), (CredentialKind::Token, &Scopes::Only(vec!["read".into()])));
    assert_eq!(grant.expires_at, Some(expiry.unsigned_abs()));
    assert_eq!((header(&grant, "x-user-name"), header(&grant, "x-workload")), ("alice", "jobs/backup"));
    assert_eq!(verified(&world.install, header(&grant, "x-signed"), "chat/chat").await["workload"], "jobs/backup");

    world.cluster.state().is_down = true;
    let elsewhere = world.install.replica().await.show_workload_token(&world.cluster, &token).await.unwrap();
    assert!(matches!(elsewhere, Finding::Granted(_)) && world.cluster.state().reviews == 1);
    let unseen = world.cluster.token("backup", "pod-1", json!({}));
    assert_refused!(world.install.show_workload_token(&world.cluster, &unseen).await, Unavailable);

    assert_refused!(world.install.authenticate(&token, client(1)).await, Unauthenticated);
    assert!(!world.install.opens("chat", &token).await && !world.install.contents().await.contains(&token));
}

#[wicket_timeout::test]
async fn what_needs_no_key_to_refuse_causes_no_call() {
    let world = World::new().await;
    let (own, now) = (gate("chat").audience(), world.install.clock().now().as_second());
    for (changes, reason) in [
        (json!({"aud": gate("wiki").audience()}), "must have the audience"),
        (json!({"aud": "wicket.auth/link"}), "must have the audience"),
        (json!({"aud": [own, "https://kubernetes.default.svc"]}), "and no other"),
        (json!({"aud": []}), "must have the audience"),
        (json!({"aud": null}), "must have the audience"),
        (json!({"exp": now}), "has expired"),
        (json!({"exp": -1e300}), "has expired"),
        (json!({"exp": "tomorrow"}), "has no expiry"),
        (json!({"nbf": now + 600}), "not valid yet"),
        (json!({"nbf": "now"}), "not valid yet"),
        (json!({"sub": null}), "has no subject"),
        (json!({"iss": null}), "names no issuer"),
        (json!({"padding": "x".repeat(8192)}), "longer than 8192 bytes"),
    ] {
        world.assert_rejected(&world.cluster.token("backup", "pod-1", changes.clone()), reason).await;
        world.assert_rejected(&world.outside_token(changes), reason).await;
    }
    let claims = encoded(&world.outside_claims(json!({})));
    for algorithm in ["none", "HS256", "RS256"] {
        let unsigned = format!("{}.{claims}", encoded(&json!({"alg": algorithm})));
        world.assert_rejected(&unsigned, "has no signature").await;
        world.assert_rejected(&format!("{unsigned}."), "has no signature").await;
        if algorithm != "RS256" {
            world.assert_rejected(&format!("{unsigned}.c2ln"), "has no signature of a supported kind").await;
        }
    }
    for issuer in [format!("{}/", world.url), format!("{}/app", world.url), "jobs/backup".to_owned()] {
        world.assert_rejected(&world.outside_token(json!({"iss": issuer})), "name the token's issuer").await;
    }
    let (reviews, key_fetches) = {
        let state = world.cluster.state();
        (state.reviews, state.key_fetches)
    };
    assert_eq!((reviews, key_fetches, world.issuer.requests_for("/")), (0, 0, 0));
}

#[wicket_timeout::test]
async fn forgeries_and_unclaimed_accounts_cause_no_review_and_few_fetches() {
    let world = World::new().await;
    for _ in 0..30 {
        let forger = SigningKey::random();
        world.assert_rejected(&forger.sign(&world.cluster.claims("backup")), "signature is not this cluster's").await;
        world.assert_rejected(&forger.sign(&world.outside_claims(json!({}))), "signature is not that of").await;
        world
            .assert_rejected(&forger.sign(&world.outside_claims(json!({"repo": "2"}))), "signature is not that of")
            .await;
    }
    let stranger = world.cluster.token("stranger", "pod-1", json!({}));
    world.assert_rejected(&stranger, "no Member's workloads match the ServiceAccount jobs/stranger").await;
    for bound in [json!({"secret": {}}), json!({"node": {}})] {
        let token = world.cluster.token("backup", "pod-1", json!({"kubernetes.io": bound}));
        world.assert_rejected(&token, "bound to a Secret or a node").await;
    }
    assert_eq!(world.cluster.state().reviews, 0);
    // Two, and one more for each ten seconds that a slow machine takes.
    assert!(world.cluster.state().key_fetches < 10 && world.issuer.requests_for("/keys") < 10);
    world.grant(&world.cluster.token("backup", "pod-1", json!({"kubernetes.io": {"node": {}, "pod": {}}}))).await;
    world.grant(&world.outside_token(json!({}))).await;
}

#[wicket_timeout::test]
async fn without_the_clusters_keys_a_review_decides() {
    let world = World::new().await;
    world.cluster.state().serves_keys = false;
    world.grant(&world.cluster.token("backup", "pod-1", json!({}))).await;
    world.assert_rejected(&SigningKey::random().sign(&world.cluster.claims("backup")), "API server refuses").await;
    let posing = world.cluster.token("stranger", "pod-1", json!({"sub": "system:serviceaccount:jobs:backup"}));
    world.assert_rejected(&posing, "another account's").await;
}

#[wicket_timeout::test]
async fn a_deleted_pods_tokens_end_for_good_and_its_neighbours_do_not() {
    let world = World::new().await;
    let tokens = ["pod-1", "pod-1", "pod-2"].map(|pod| world.cluster.token("backup", pod, json!({})));
    let credential = world.grant(&tokens[0]).await.credential;
    assert_eq!(world.grant(&tokens[1]).await.credential, credential);
    world.grant(&tokens[2]).await;
    assert_eq!(world.install.token_bindings().await.unwrap().len(), 2);
    world.install.serve();
    let (mut sidecar, _) = Sidecar::link(&world.install, None).await;

    world.install.end_bound_tokens(&[(binding("backup", "pod-1"), "the pod is gone".into())]).await.unwrap();
    assert_eq!(sidecar.next_events().await, [Event::Revoked { credential }]);
    world.assert_rejected(&tokens[0], "the pod is gone").await;
    world.assert_rejected(&tokens[1], "the pod is gone").await;
    world.grant(&tokens[2]).await;
    assert_eq!(world.install.token_bindings().await.unwrap(), [binding("backup", "pod-2")]);
    assert_eq!(world.cluster.state().reviews, 3);
}

#[wicket_timeout::test]
async fn an_issuers_keys_rotate_and_its_outage_is_no_refusal() {
    let world = World::new().await;
    let lasting = || world.outside_token(json!({"exp": 1e30}));
    world.issuer.state().failing = Some(("configuration", 503));
    assert_eq!(world.show(&lasting()).await, Finding::Failed);
    world.issuer.state().failing = None;
    world.issuer.state().replaying = Some(("/keys", 200, json!({"keys": []})));
    world.install.clock().advance(MINUTE);
    assert_eq!(world.show(&lasting()).await, Finding::Failed);
    world.issuer.state().replaying = None;
    world.install.clock().advance(HOUR);
    let first = lasting();
    assert_eq!(header(&world.grant(&first).await, "x-workload"), "repo:acme/shop%20main");

    world.issuer.state().key = SigningKey::random();
    let second = lasting();
    world.grant(&second).await;
    world.assert_rejected(&first, "signature is not that of").await;

    world.issuer.state().failing = Some(("/keys", 500));
    world.install.clock().advance(HOUR);
    world.grant(&second).await;
    assert_eq!(world.show(&first).await, Finding::Failed);
    world.install.clock().advance(DAY);
    assert_eq!(world.show(&second).await, Finding::Failed);
}

#[wicket_timeout::test]
async fn another_clusters_account_is_not_this_ones_of_the_same_name() {
    let world = World::new().await;
    let subject = "system:serviceaccount:jobs:backup";
    let theirs = world.outside_token(json!({"sub": subject, "repo": null}));
    world.assert_rejected(&theirs, "no Member's workloads match the subject").await;
    world.install.set_workloads("olive", vec![issuer_entry(&world.url, &[("sub", subject)], Terms::default())]).await;
    assert_eq!(world.grant(&theirs).await.member.name, "olive");
    let under_the_same_name = || world.cluster.token("backup", "pod-1", json!({"iss": world.url}));
    assert_eq!(world.grant(&under_the_same_name()).await.member.name, "alice");
    world.install.set_workloads("alice", Vec::new()).await;
    world.assert_rejected(&under_the_same_name(), "no Member's workloads match the ServiceAccount").await;
}

#[wicket_timeout::test]
async fn a_claim_matches_only_a_scalar_with_the_same_text() {
    let world = World::new().await;
    world.grant(&world.outside_token(json!({"repo": 1}))).await;
    for held in [json!("11"), json!(" 1"), json!(["1"]), json!({"1": "1"}), json!(true), json!(null)] {
        world.assert_rejected(&world.outside_token(json!({"repo": held})), "no Member's workloads match").await;
    }
}

#[wicket_timeout::test]
async fn a_second_claim_ends_the_first_members_grants_until_it_goes() {
    let world = World::new().await;
    let token = world.cluster.token("backup", "pod-1", json!({}));
    world.install.serve();
    let (mut sidecar, _) = Sidecar::link(&world.install, None).await;
    let alice_changed = Event::Changed { member: "id-alice".into() };
    let workloads =
        vec![service_account("backup", Terms::default()), issuer_entry(&world.url, &[("repo", "2")], Terms::default())];
    world.install.declare(&MemberDeclaration { workloads, ..member("bob", Role::Member) }).await;
    assert!(sidecar.next_events().await.contains(&alice_changed));
    world.assert_rejected(&token, "more than one Member").await;
    let alice = world.install.member("alice").await.unwrap().unwrap();
    let conflicts = world.install.workloads(&alice).await.unwrap().into_iter().map(|entry| entry.conflicts_with);
    assert_eq!(conflicts.collect::<Vec<_>>(), [vec!["bob"], vec![]]);

    world.install.delete_member("bob", "uid-id-bob").await.unwrap();
    assert!(sidecar.next_events().await.contains(&alice_changed));
    world.grant(&token).await;
}

#[wicket_timeout::test]
async fn an_entry_whose_ca_is_missing_or_unusable_verifies_nothing() {
    let world = World::new().await;
    let token = world.outside_token(json!({}));
    world.grant(&token).await;
    world.install.edit("alice", |alice| alice.workloads[1].ca_bundle_ref = Some("ca/ca.crt".into())).await;
    assert_eq!(world.show(&token).await, Finding::Failed);
    let pem = rcgen::generate_simple_self_signed(["ca.example".to_owned()]).unwrap().cert.pem();
    world.install.apply_workload_ca_bundle("id-alice", "ca/ca.crt", Some(&pem)).await.unwrap();
    world.install.edit("alice", |alice| alice.groups = vec!["ci".into()]).await;
    world.grant(&token).await;
    assert_refused!(world.install.apply_workload_ca_bundle("id-alice", "ca/ca.crt", Some("junk")).await, Invalid);
    assert_eq!(world.show(&token).await, Finding::Failed);
}

#[wicket_timeout::test]
async fn use_is_recorded_for_the_entry_and_outlasts_an_edit() {
    let World { install, cluster, .. } = World::new().await;
    let last_used = async || {
        let alice = install.member("alice").await.unwrap().unwrap();
        Vec::from_iter(install.workloads(&alice).await.unwrap().iter().map(|entry| entry.last_used_at))
    };
    let found = install.show_workload_token(&cluster, &cluster.token("backup", "pod-1", json!({}))).await.unwrap();
    let Finding::Granted(grant) = found else { panic!("{found:?}") };
    install.record_usage().await.unwrap();
    let first = last_used().await;
    assert!(first[0].is_some() && first[1].is_none());

    install.clock().advance(MINUTE);
    install.note_used(&[grant.credential]);
    install.record_usage().await.unwrap();
    install.edit("alice", |alice| alice.workloads[0].terms.scopes.clear()).await;
    assert!(last_used().await[0] > first[0]);
}

#[wicket_timeout::test]
async fn an_entry_that_a_rollback_dropped_gives_nothing_and_contacts_nobody() {
    let world = World::new().await;
    let released = json!(member("alice", Role::Member));
    world.install.database.execute(&format!("UPDATE members SET declared = '{released}' WHERE name = 'alice'")).await;
    world.assert_rejected(&world.outside_token(json!({})), "name the token's issuer").await;
    world.assert_rejected(&world.cluster.token("backup", "pod-1", json!({})), "no Member's workloads match").await;
    assert_eq!(world.issuer.requests_for("/"), 0);
}

#[wicket_timeout::test]
async fn an_installation_that_requires_gates_takes_no_entry_without_them() {
    let install = Install::with(Settings { require_gates: true, ..Settings::default() }).await;
    let cluster = MockCluster::new(install.clock());
    install.set_workloads("alice", vec![service_account("backup", Terms::default())]).await;
    let found = install.show_workload_token(&cluster, &cluster.token("backup", "pod-1", json!({}))).await.unwrap();
    assert!(matches!(found, Finding::Forbidden { .. }), "{found:?}");
}

#[wicket_timeout::test]
async fn the_workload_header_is_the_callers_until_any_member_has_had_workloads() {
    let install = Install::new().await;
    let is_reserved = async || match &Sidecar::link(&install, None).await.1[..] {
        [_, Event::Config(config)] => config.rules.headers.map.contains_key("x-workload"),
        other => panic!("{other:?}"),
    };
    assert!(!is_reserved().await);
    install.set_workloads("alice", vec![service_account("backup", Terms::default())]).await;
    install.set_workloads("alice", Vec::new()).await;
    assert!(is_reserved().await);
    let headers = Headers { workload: Some(false), ..Headers::default() };
    install.apply_gate(&gate("chat"), Ok(GateRules { headers, ..rules("chat") })).await.unwrap();
    assert!(!is_reserved().await);
}

#[test]
fn scopes_add_up_within_the_first_community_that_is_named() {
    let entry = |scope, community: Option<&str>| {
        service_account("a", Terms { community: community.map(Into::into), ..scoped(&[scope]) })
    };
    let entries = [entry("x", None), entry("y", Some("acme")), entry("z", Some("other"))];
    let terms = WorkloadIdentity::ServiceAccount("jobs/a".into()).terms_at(&gate("chat"), &entries, false).unwrap();
    assert_eq!((terms.scopes.join(" "), terms.community), ("x y".into(), Some("acme".into())));
}
