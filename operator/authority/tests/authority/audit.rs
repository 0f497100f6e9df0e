use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;
use wicket_link::protocol::ReportedEvent;

/// Each kind of change, by the action that it is recorded under.
const ACTIONS: [&str; 14] = [
    "login.succeeded",
    "login.failed",
    "session.logged_out",
    "token.created",
    "token.revoked",
    "enrollment.requested",
    "invite.created",
    "member.role_changed",
    "provider.created",
    "gate.deleted",
    "setup_token.issued",
    "setup.finished",
    "rate_limit.exceeded",
    "session.expired",
];

#[wicket_timeout::test]
async fn every_change_is_recorded_and_one_that_cannot_be_does_not_happen() {
    let install = Install::new().await;
    install
        .apply_community(&Community { id: "id-acme".into(), name: "acme".into(), display_name: None })
        .await
        .unwrap();
    let (link, session) = (install.sign_in_link("alice").await.unwrap(), install.session("alice").await);
    let (alice, from) = (install.signed_in("alice").await, client(7));
    let invite = serde_json::json!({"name": "all", "uid": "1", "community": "acme", "role": "member"});
    let invite: InviteDeclaration = serde_json::from_value(invite).unwrap();
    let provider = ProviderDeclaration { name: "off".into(), ..Default::default() };
    let change = async |action| match action {
        "login.succeeded" => install.follow_sign_in_link(link.expose_secret(), &from).await.map(drop),
        "login.failed" => {
            let callback = Callback::default();
            install.complete_sign_in(&*install.resources, "idp", &callback, &[], &from).await.map(drop)
        }
        "session.logged_out" => install.logout(&session, &from).await,
        "token.created" => install.create_token(&alice, "alice", TokenRequest::default()).await.map(drop),
        "token.revoked" => install.revoke_tokens(&alice, "alice", None).await.map(drop),
        "enrollment.requested" => install.start_enrollment(&*install.resources, None, vec![], &from).await.map(drop),
        "invite.created" => install.apply_invite(&invite, None).await.map(drop),
        "member.role_changed" => install.apply_member(&member("alice", Role::Admin), &next_revision("id-alice")).await,
        "provider.created" => install.apply_provider(&provider, &"secret".into()).await.map(drop),
        "gate.deleted" => install.delete_gate(&gate("wiki")).await,
        "setup_token.issued" => install.register_setup_token(&generate_setup_token(), &Actor::SYSTEM).await,
        "setup.finished" => install.finish_setup(&Actor::SYSTEM).await,
        "rate_limit.exceeded" => {
            match install.attempt(Limit { name: "none", attempts: 0, per: MINUTE }, &alice.actor()).await {
                Err(Error::RateLimited { .. }) => Ok(()),
                other => other,
            }
        }
        _ => {
            install.clock().advance(31 * DAY);
            install.prune().await
        }
    };
    // A try counts toward its limit, whatever becomes of it.
    let state = async || {
        let contents = install.contents().await;
        Vec::from_iter(
            contents.lines().filter(|line| !line.contains("resets_at") && !line.contains(r#""end""#)).map(String::from),
        )
    };
    let recorded =
        async |action| install.database.number(&format!("SELECT COUNT(*) FROM audit WHERE action = '{action}'")).await;

    for action in ACTIONS {
        let (before, count) = (state().await, recorded(action).await);
        install.database.execute("ALTER TABLE audit RENAME TO elsewhere").await;
        assert_refused!(change(action).await, Unavailable);
        install.database.execute("ALTER TABLE elsewhere RENAME TO audit").await;
        assert_eq!(state().await, before, "{action}");

        change(action).await.unwrap();
        assert!(recorded(action).await > count, "{action}");
    }
}

#[wicket_timeout::test]
async fn a_pods_events_carry_their_source_and_are_bounded() {
    let install = Install::new().await;
    let posing = ReportedEvent {
        from_application: true,
        action: "member.deleted".into(),
        actor: Some(format!("nul\0{}", "李".repeat(5000))),
        ..Default::default()
    };
    install.record_from_gate(&gate("chat"), &[posing]).await.unwrap();
    let [record] = &install.audited("member.deleted").await[..] else { panic!("not one record") };
    assert_eq!(record.source, "application:chat/chat");
    assert!(record.actor.as_ref().unwrap().len() < 520);
}

#[wicket_timeout::test]
async fn records_are_filtered_paged_and_kept_for_the_retention() {
    let install = Install::new().await;
    install.clock().advance(60 * DAY);
    let since = Some(install.clock().now());
    install.token("alice", scoped(&["read"])).await;
    let olive = install.signed_in("olive").await;
    let find = async |filter: AuditFilter| install.audit_log(&olive, &filter).await.unwrap();

    let by_alice = find(AuditFilter { actor: Some("alice".into()), since, ..Default::default() }).await;
    assert_eq!(by_alice.iter().map(|record| &*record.action).collect::<Vec<_>>(), ["token.created", "login.succeeded"]);
    assert_eq!((by_alice[0].address.as_deref(), &*by_alice[0].metadata["scopes"]), (Some("203.0.113.1"), "read"));
    assert_eq!(
        find(AuditFilter { before: Some(by_alice[0].id), limit: Some(1), ..Default::default() }).await[0].id,
        by_alice[1].id
    );
    assert!(find(AuditFilter { action: Some("tok".into()), ..Default::default() }).await.is_empty());
    assert_refused!(install.audit_log(&install.signed_in("alice").await, &AuditFilter::default()).await, Forbidden);

    install.clock().advance(31 * DAY);
    install.prune().await.unwrap();
    assert!(find(AuditFilter { until: since, ..Default::default() }).await.is_empty());
    assert_eq!(find(AuditFilter { action: Some("token".into()), ..Default::default() }).await.len(), 1);
}
