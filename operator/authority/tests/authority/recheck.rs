use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

#[wicket_timeout::test]
async fn groups_follow_the_provider_and_a_removed_account_is_signed_out_everywhere() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        mock.add("1", "alice", &["acme", "acme:sre"]);
        let at_gate = install.gate_session(&install.sign_in(&mock, "1").await, "chat", None).await;
        mock.add("1", "alice", &["acme"]);
        install.recheck_identities().await.unwrap();
        assert_eq!(install.grant("chat", &at_gate).await.member.groups.len(), 2, "it is not due yet");
        // The second needs the refresh token that the first was given.
        for _ in 0..2 {
            install.recheck().await;
            assert_eq!(install.grant("chat", &at_gate).await.member.groups, ["idp:acme"]);
        }
        mock.state().people.clear();
        install.recheck().await;
        assert!(!install.opens("chat", &at_gate).await);
        assert_eq!(install.audited("identity.refused").await.len(), 1);
    }
}

#[wicket_timeout::test]
async fn the_tokens_of_someone_whom_the_provider_refuses_wait_for_their_next_sign_in() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    install.sign_in(&mock, "1").await;
    let (hers, anothers) = (install.token("alice", scoped(&[])).await, install.token("olive", scoped(&[])).await);
    mock.state().people.clear();
    install.recheck().await;
    assert!(!install.opens("chat", &hers).await && install.opens("chat", &anothers).await);
    assert!(install.tokens(&install.signed_in("olive").await, "alice").await.unwrap()[0].is_paused());

    mock.add("1", "alice", &[]);
    install.sign_in(&mock, "1").await;
    assert!(install.opens("chat", &hers).await);
}

#[wicket_timeout::test]
async fn an_outage_a_rate_limit_and_a_wrong_client_secret_sign_nobody_out() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        mock.add("1", "alice", &["acme"]);
        let session = install.sign_in(&mock, "1").await;
        for failing in [("", 503), ("", 429), ("", 403), ("", 404), ("/user", 500), ("per_page=100", 403)] {
            mock.state().failing = Some(failing);
            install.recheck().await;
            assert_eq!(install.caller(&session).await.member.provider_groups, ["idp:acme"], "{kind:?} {failing:?}");
        }
        mock.state().failing = None;
        mock.state().client_secret = "rotated".into();
        install.recheck().await;
        mock.state().client_secret = CLIENT_SECRET.into();
        mock.add("1", "alice", &["beta"]);
        install.recheck().await;
        assert_eq!(install.caller(&session).await.member.provider_groups, ["idp:beta"]);
    }
}

#[wicket_timeout::test]
async fn leaving_the_group_that_admitted_someone_ends_their_sessions_and_tokens() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        let rule = serde_json::from_value(json!({"groups": ["acme"]})).unwrap();
        install.declare_provider(&mock, |provider| provider.sign_up = rule).await;
        mock.add("2", "bob", &["acme"]);
        let (session, token) = (install.sign_in(&mock, "2").await, install.token("bob", Terms::default()).await);
        install.declare_provider(&mock, |_| {}).await;
        install.recheck().await;
        assert!(install.is_live(&session).await, "closing sign-up keeps those who came in by it");

        mock.add("2", "bob", &[]);
        install.recheck().await;
        assert!(!install.is_live(&session).await && !install.is_live(&token).await);
        assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
        mock.add("2", "bob", &["acme"]);
        assert_eq!(install.member_for(&mock, "2").await.name, "bob");
    }
}

#[wicket_timeout::test]
async fn two_replicas_do_not_spend_one_refresh_token_twice() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let (session, replica) = (install.sign_in(&mock, "1").await, install.replica().await);
    tokio::join!(install.recheck(), replica.recheck());
    assert_eq!(mock.requests_for("/token"), 2);
    assert!(install.is_live(&session).await);
}
