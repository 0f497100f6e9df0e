use proptest::prelude::*;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::Answer;
use wicket_link::{CredentialKind, Role};

fn asking(terms: Terms) -> TokenRequest {
    TokenRequest { terms, ..Default::default() }
}

#[wicket_timeout::test]
async fn a_token_opens_only_its_audience() {
    let install = Install::new().await;
    let for_chat = install.token("alice", Terms { gates: vec![gate("chat")], ..Default::default() }).await;
    assert!(for_chat.starts_with("wkt_") && for_chat.len() == 47);
    assert!(install.opens("chat", &format!(" {for_chat}\n")).await);
    assert!(matches!(install.look_up("wiki", &for_chat).await, Answer::Forbidden(_)));
    assert_refused!(install.tokens(&install.caller(&for_chat).await, "alice").await, Forbidden);

    let admin = install.token("olive", scoped(&["admin"])).await;
    assert!(matches!(install.look_up("chat", &admin).await, Answer::Forbidden(_)));
    assert!(install.caller(&admin).await.manages_members());
    assert!(!install.caller(&install.token("olive", Terms::default()).await).await.manages_members());

    let hook = install.token("alice", Terms { webhook_path: Some("/hooks/1".into()), ..Default::default() }).await;
    let grant = install.grant("chat", &hook).await;
    assert_eq!((grant.kind, grant.webhook_path.as_deref()), (CredentialKind::WebhookToken, Some("/hooks/1")));
}

#[wicket_timeout::test]
async fn requiring_gates_refuses_new_and_old_tokens_that_list_none() {
    let lax = Install::new().await;
    let old = lax.token("alice", Terms::default()).await;
    let strict = Install::on(lax.database.clone(), Settings { require_gates: true, ..Default::default() }).await;
    assert!(!strict.opens("chat", &old).await);
    assert_refused!(
        strict.create_token(&strict.signed_in("alice").await, "alice", asking(Terms::default())).await,
        Invalid
    );
}

#[wicket_timeout::test]
async fn a_token_never_makes_one_that_can_do_more() {
    let install = Install::new().await;
    let expires_at = Some(install.clock().now() + HOUR);
    let request = TokenRequest { expires_at, ..asking(scoped(&["read"])) };
    let reader = install.create_token(&install.signed_in("olive").await, "olive", request).await.unwrap();
    let reader = install.caller(reader.secret.expose_secret()).await;

    assert_refused!(install.create_token(&reader, "olive", asking(scoped(&["read"]))).await, Forbidden);
    assert_refused!(install.rotate_tokens(&reader, "alice", asking(Terms::default())).await, Forbidden);
    for wider in [scoped(&["read", "write"]), scoped(&["admin"])] {
        assert_refused!(install.rotate_tokens(&reader, "olive", asking(wider)).await, Forbidden);
    }
    let next = install.rotate_tokens(&reader, "olive", asking(Terms::default())).await.unwrap().credential;
    assert_eq!((next.terms, next.expires_at), (scoped(&["read"]), expires_at));
    assert_refused!(install.rotate_tokens(&reader, "olive", asking(Terms::default())).await, Unauthenticated);
}

#[wicket_timeout::test]
async fn nobody_acts_for_a_role_above_their_own() {
    let install = Install::new().await;
    install.declare(&member("adam", Role::Admin)).await;
    let (adam, alice) = (install.signed_in("adam").await, install.signed_in("alice").await);
    assert_refused!(install.create_token(&adam, "olive", asking(Terms::default())).await, Forbidden);
    assert_refused!(install.rotate_tokens(&adam, "olive", asking(Terms::default())).await, Forbidden);
    assert_refused!(install.revoke_tokens(&adam, "olive", None).await, Forbidden);
    assert_refused!(install.revoke_sessions(&adam, "olive", None).await, Forbidden);
    assert_refused!(install.tokens(&alice, "adam").await, Forbidden);
    assert_refused!(install.tokens(&alice, "nobody").await, Forbidden);
    assert_refused!(install.create_token(&alice, "alice", asking(scoped(&["admin"]))).await, Invalid);

    let admin_token = install.token("adam", scoped(&["admin"])).await;
    install.edit("adam", |adam| adam.role = Role::Member).await;
    assert!(!install.caller(&admin_token).await.manages_members());
}

#[wicket_timeout::test]
async fn rotation_revokes_all_and_makes_one_or_changes_nothing() {
    let install = Install::new().await;
    let old = [install.token("alice", Terms::default()).await, install.token("alice", scoped(&["read"])).await];
    let olive = install.signed_in("olive").await;
    assert_refused!(install.rotate_tokens(&olive, "alice", asking(scoped(&["not a scope"]))).await, Invalid);
    assert!(install.opens("chat", &old[0]).await);
    assert!(install.audited("token.revoked").await.is_empty());

    let new = install.rotate_tokens(&olive, "alice", asking(Terms::default())).await.unwrap();
    assert!(!install.opens("chat", &old[0]).await && !install.opens("chat", &old[1]).await);
    assert!(install.opens("chat", new.secret.expose_secret()).await);
    install.record_usage().await.unwrap();
    let [listed] = &install.tokens(&olive, "alice").await.unwrap()[..] else { panic!("not one token") };
    assert_eq!((listed.origin, listed.creator.as_deref()), (Origin::Rotation, Some("olive")));
    assert!(listed.last_used_at.is_some());
}

#[wicket_timeout::test]
async fn a_token_is_revoked_only_under_its_own_members_name() {
    let install = Install::new().await;
    let token = install.token("olive", Terms { gates: vec![gate("chat")], ..Default::default() }).await;
    let itself = install.caller(&token).await;
    let id = Some(itself.credential.id.as_str());
    assert_refused!(install.revoke_tokens(&install.signed_in("alice").await, "alice", id).await, NotFound);
    assert_eq!(install.revoke_tokens(&itself, "olive", id).await.unwrap(), 1);
    assert!(!install.opens("chat", &token).await);
}

fn terms() -> impl Strategy<Value = Terms> {
    let some_of = |names: &'static [&'static str]| proptest::sample::subsequence(names, 0..=names.len());
    let one_of = || proptest::option::of("[ab]");
    (some_of(&["read", "write"]), some_of(&["chat", "wiki"]), one_of(), one_of()).prop_map(
        |(scopes, gates, community, webhook_path)| Terms {
            gates: gates.into_iter().map(gate).collect(),
            community,
            webhook_path,
            ..scoped(&scopes)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn narrower_terms_allow_nothing_more(inner in terms(), outer in terms(), scope in "read|write", name in "chat|wiki|mail", path in "[ab]") {
        let allows = |terms: &Terms| {
            terms.has_scope(&scope)
                && (terms.gates.is_empty() || terms.gates.contains(&gate(&name)))
                && terms.webhook_path.as_ref().is_none_or(|own| *own == path)
        };
        prop_assert!(inner.are_within(&inner));
        prop_assert!(!(inner.are_within(&outer) && allows(&inner)) || allows(&outer));
    }
}
