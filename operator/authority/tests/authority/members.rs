use std::collections::HashSet;

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;
use wicket_link::protocol::Answer;

#[wicket_timeout::test]
async fn a_grant_carries_the_identity_as_encoded_headers() {
    let install = Install::new().await;
    install
        .edit("alice", |alice| {
            alice.email = Some(" Alice@Example.com".into());
            alice.groups = vec!["sre".into(), "a,b".into(), "Zoë\n".into()];
        })
        .await;
    let grant = install.grant("chat", &install.token("alice", scoped(&["read"])).await).await;
    let headers: Vec<(&str, &str)> = grant.headers.iter().map(|(name, value)| (&**name, &**value)).collect();
    assert_eq!(
        headers,
        [
            ("x-user-id", "id-alice"),
            ("x-user-name", "alice"),
            ("x-user-email", "alice@example.com"),
            ("x-user-role", "member"),
            ("x-user-groups", "sre,a%2Cb,Zo%C3%AB%0A"),
        ]
    );
    assert!(grant.scopes.holds("read") && !grant.scopes.holds("write"));
}

#[wicket_timeout::test]
async fn applying_the_same_member_again_writes_nothing() {
    let install = Install::new().await;
    let (bob, revision) = (member("bob", Role::Member), next_revision("id-bob"));
    install.apply_member(&bob, &revision).await.unwrap();
    let written = "SELECT (SELECT COUNT(*) FROM audit) + (SELECT COUNT(*) FROM changes)";
    let before = install.database.number(written).await;
    install.apply_member(&bob, &revision).await.unwrap();
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert_eq!(install.database.number(written).await, before);
}

#[wicket_timeout::test]
async fn a_second_generation_is_written_only_if_it_declares_something_else() {
    let install = Install::new().await;
    for (name, suspended, stored_generation) in [("bob", false, 1), ("carol", true, 2)] {
        let revision = |generation| Revision { uid: format!("uid-{name}"), generation };
        let first = member(name, Role::Member);
        install.apply_member(&first, &revision(1)).await.unwrap();
        install.apply_member(&MemberDeclaration { suspended, ..first.clone() }, &revision(2)).await.unwrap();
        install.apply_member(&first, &revision(1)).await.unwrap();
        assert_eq!(install.member(name).await.unwrap().unwrap().suspended, suspended);
        let select = format!("SELECT generation FROM members WHERE name = '{name}'");
        assert_eq!(install.database.number(&select).await, stored_generation);
    }
}

#[wicket_timeout::test]
async fn suspension_stops_credentials_until_it_is_lifted() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    install.edit("alice", |alice| alice.suspended = true).await;
    assert_eq!(install.look_up("chat", &token).await, Answer::Dead);
    install.edit("alice", |alice| alice.suspended = false).await;
    assert!(install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn a_replica_that_lags_undoes_nothing() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    let (stale, suspending) = (next_revision("id-alice"), next_revision("id-alice"));
    install.suspend_member("alice", &suspending).await.unwrap();
    install.apply_member(&member("alice", Role::Member), &stale).await.unwrap();
    assert!(!install.opens("chat", &token).await);

    install.declare(&member("alice", Role::Member)).await;
    install.suspend_member("alice", &suspending).await.unwrap();
    install.delete_member("alice", "the uid of an earlier alice").await.unwrap();
    assert!(install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn a_second_suspension_holds_against_the_resumption_before_it() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    let [first, resuming, second] = ["id-alice"; 3].map(next_revision);
    for suspending in [&first, &second] {
        install.suspend_member("alice", suspending).await.unwrap();
    }
    install.apply_member(&member("alice", Role::Member), &resuming).await.unwrap();
    assert!(!install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn an_update_does_not_create_a_deleted_member_again() {
    let install = Install::new().await;
    let promoted = member("alice", Role::Admin);
    install.update_member(&promoted, &next_revision("id-alice")).await.unwrap();
    assert_eq!(install.member("alice").await.unwrap().unwrap().role, Role::Admin);

    install.delete_member("alice", "uid-id-alice").await.unwrap();
    assert_refused!(install.update_member(&promoted, &next_revision("id-alice")).await, NotFound);
    assert!(install.member("alice").await.unwrap().is_none());
}

#[wicket_timeout::test]
async fn a_deleted_member_leaves_nothing_to_inherit() {
    let install = Install::new().await;
    install.give_password("alice").await;
    let (token, session) = (install.token("alice", Terms::default()).await, install.session("alice").await);
    install.delete_member("alice", "uid-id-alice").await.unwrap();
    install.declare(&member("alice", Role::Member)).await;

    assert_eq!(install.look_up("chat", &token).await, Answer::Dead);
    assert_refused!(install.authenticate(&session, client(1)).await, Unauthenticated);
    assert!(!install.member("alice").await.unwrap().unwrap().has_password);
}

#[wicket_timeout::test]
async fn a_missing_member_is_disabled_and_purged_only_after_thirty_days() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    for (absent_days, works_again) in [(29, true), (31, false)] {
        install.retain_members(&HashSet::new()).await.unwrap();
        assert!(!install.opens("chat", &token).await);
        install.clock().advance(absent_days * DAY);
        install.prune().await.unwrap();
        let restored = Revision { uid: "a restored resource".into(), generation: 1 };
        install.apply_member(&member("alice", Role::Member), &restored).await.unwrap();
        assert_eq!(install.opens("chat", &token).await, works_again);
    }
}

#[wicket_timeout::test]
async fn a_name_passes_to_a_new_id_without_its_credentials_and_an_id_cannot_be_shared() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    let copy = MemberDeclaration { name: "mallory".into(), ..member("alice", Role::Owner) };
    assert_refused!(install.apply_member(&copy, &next_revision("copy")).await, Conflict);

    install.declare(&MemberDeclaration { id: "another".into(), ..member("alice", Role::Member) }).await;
    assert_eq!(install.look_up("chat", &token).await, Answer::Dead);
}

#[wicket_timeout::test]
async fn search_takes_its_text_literally_and_pages() {
    let install = Install::new().await;
    install.edit("alice", |alice| alice.display_name = Some("ZOË 100%".into())).await;
    let olive = install.signed_in("olive").await;
    for (search, offset, names, total) in [
        ("", 0, "alice", 2),
        ("", 1, "olive", 2),
        ("zoë", 0, "alice", 1),
        ("%", 0, "alice", 1),
        ("_", 0, "", 0),
        ("\0'", 0, "", 0),
    ] {
        let page = install.search_members(&olive, search, offset, 1).await.unwrap();
        assert_eq!((&*page.items.iter().map(|member| &*member.name).collect::<String>(), page.total), (names, total));
    }
    assert_refused!(install.search_members(&install.signed_in("alice").await, "", 0, 1).await, Forbidden);
}
