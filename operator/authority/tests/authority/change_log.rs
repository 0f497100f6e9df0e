use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::Event;
use wicket_link::{GateRules, HeaderPreset, StaticToken};

#[wicket_timeout::test]
async fn a_revocation_on_one_replica_reaches_the_sidecars_of_another() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    let (credential, replica) = (install.grant("chat", &token).await.credential, install.replica().await);
    replica.serve();
    let (mut sidecar, opening) = Sidecar::link(&replica, None).await;
    assert!(matches!(&opening[..], [Event::Flush, Event::Config(config)] if config.rules == rules("chat")));
    assert_eq!(sidecar.next_batch().await, []);

    install.revoke_presented(&token, &client(1)).await.unwrap();
    assert_eq!(sidecar.next_events().await, [Event::Revoked { credential }]);
    install.edit("alice", |alice| alice.suspended = true).await;
    assert_eq!(sidecar.next_events().await, [Event::Changed { member: "id-alice".into() }]);
}

#[wicket_timeout::test]
async fn a_sidecar_that_was_away_hears_what_it_missed_or_drops_everything() {
    let install = Install::new().await;
    let cursor = Sidecar::link(&install, None).await.0.cursor;
    assert!(matches!(Sidecar::link(&install.replica().await, Some(&cursor)).await.1[..], [Event::Config(_)]));
    install.edit("alice", |alice| alice.suspended = true).await;
    install.edit("olive", |olive| olive.suspended = true).await;
    let missed = Sidecar::link(&install, Some(&cursor)).await.1;
    assert!(matches!(missed[..], [Event::Changed { .. }, Event::Changed { .. }, Event::Config(_)]));

    install.clock().advance(2 * DAY);
    install.prune().await.unwrap();
    let (epoch, _) = cursor.split_once('.').unwrap();
    for lost in [&cursor, &format!("{epoch}.9999"), &format!("{epoch}.{}", i64::MIN), "another-database.1", "junk"] {
        assert!(matches!(Sidecar::link(&install, Some(lost)).await.1[..], [Event::Flush, Event::Config(_)]), "{lost}");
    }
}

#[wicket_timeout::test]
async fn a_gates_edit_flushes_grants_only_if_it_changes_them_and_reaches_no_other_gate() {
    let install = Install::new().await;
    install.serve();
    let (mut sidecar, _) = Sidecar::link(&install, None).await;
    install.apply_gate(&gate("wiki"), Err("broken".into())).await.unwrap();
    let mut edited = GateRules { port: 4000, ..rules("chat") };
    install.apply_gate(&gate("chat"), Ok(edited.clone())).await.unwrap();
    assert!(matches!(&sidecar.next_events().await[..], [Event::Config(config)] if config.rules.port == 4000));

    edited.headers.preset = Some(HeaderPreset::Remote);
    install.apply_gate(&gate("chat"), Ok(edited)).await.unwrap();
    assert!(matches!(sidecar.next_events().await[..], [Event::Flush, Event::Config(_)]));
    install.delete_gate(&gate("chat")).await.unwrap();
    assert!(matches!(sidecar.next_events().await[..], [Event::Flush, Event::Closed { .. }]));
}

#[wicket_timeout::test]
async fn a_static_grant_follows_its_member() {
    let install = Install::new().await;
    let static_token = Some(StaticToken { digest: digest_of("old-client"), member: "alice".into() });
    install.apply_gate(&gate("chat"), Ok(GateRules { static_token, ..rules("chat") })).await.unwrap();
    install.serve();
    let has_grant =
        |events: Vec<Event>| matches!(events.last(), Some(Event::Config(config)) if config.static_grant.is_some());
    let (mut sidecar, opening) = Sidecar::link(&install, None).await;
    assert!(has_grant(opening));
    for suspended in [true, false] {
        install.edit("alice", |alice| alice.suspended = suspended).await;
        let news = sidecar.next_events().await;
        assert!(matches!(news.last(), Some(Event::Config(_))));
        assert_eq!(has_grant(news), !suspended);
    }
}

#[wicket_timeout::test]
async fn ten_thousand_revocations_at_once_commit_and_are_heard() {
    let install = Install::new().await;
    let olive = install.signed_in("olive").await;
    let many = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000) \
                INSERT INTO credentials (id, digest, kind, member_id, terms, origin, state, created_at, expires_at) \
                SELECT 'id-' || i, substr(i || 'f000000000000000000000000000000000000000000000000000000000000000', 1, 64), \
                'session', 'id-alice', '{}', 'link', 'live', 0, 99999999999999 FROM n";
    install.database.execute(many).await;
    install.serve();
    let (mut sidecar, _) = Sidecar::link(&install, None).await;
    assert_eq!(install.revoke_sessions(&olive, "alice", None).await.unwrap(), 10_000);
    assert_eq!(sidecar.next_events().await, [Event::Changed { member: "id-alice".into() }]);
}

#[wicket_timeout::test]
async fn a_pod_without_an_open_gate_hears_nothing_until_it_has_one() {
    for is_missing in [true, false] {
        let install = Install::new().await;
        let earlier = Sidecar::link(&install, None).await.0.cursor;
        match is_missing {
            true => install.delete_gate(&gate("chat")).await.unwrap(),
            false => install.apply_gate(&gate("chat"), Err("broken".into())).await.unwrap(),
        }
        let token = install.token("alice", Terms::default()).await;
        install.edit("olive", |olive| olive.suspended = true).await;
        install.serve();
        let (mut sidecar, opening) = Sidecar::link(&install, Some(&earlier)).await;
        assert!(matches!(opening[..], [Event::Closed { .. }]), "{opening:?}");

        let while_closed = sidecar.cursor.clone();
        install.revoke_presented(&token, &client(1)).await.unwrap();
        install.edit("alice", |alice| alice.suspended = true).await;
        assert_eq!(sidecar.next_batch().await, []);
        assert_eq!(sidecar.cursor, while_closed);

        install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
        assert!(matches!(sidecar.next_events().await[..], [Event::Flush, Event::Config(_)]));
        assert!(matches!(Sidecar::link(&install, Some(&while_closed)).await.1[..], [Event::Flush, Event::Config(_)]));
        install.edit("alice", |alice| alice.suspended = false).await;
        assert_eq!(sidecar.next_events().await, [Event::Changed { member: "id-alice".into() }]);
    }
}

#[wicket_timeout::test]
async fn only_a_gate_on_the_portals_host_is_told_the_name_of_its_cookie() {
    let settings =
        Settings { portal_url: "https://example.com".into(), cookie_name: "sid".into(), ..Default::default() };
    let install = Install::with(settings).await;
    for (url, is_told) in [("https://example.com:8443", true), ("https://chat.example.com", false)] {
        let rules = GateRules { urls: vec![url.into()], cookie_name: Some("chat".into()), ..rules("chat") };
        install.apply_gate(&gate("chat"), Ok(rules)).await.unwrap();
        let opening = Sidecar::link(&install, None).await.1;
        assert_eq!(opening.contains(&Event::PortalCookie { name: "sid".into() }), is_told);
    }
}
