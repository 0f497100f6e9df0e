use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

fn rule(rule: serde_json::Value) -> impl FnOnce(&mut ProviderDeclaration) {
    |provider| provider.sign_up = Some(serde_json::from_value(rule).unwrap())
}

#[wicket_timeout::test]
async fn a_member_signs_in_with_the_providers_groups_and_a_new_account_does_not() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        mock.add("1", "Alice", &["acme", "acme:sre"]);
        mock.add("2", "mallory", &["acme"]);
        let alice = install.member_for(&mock, "1").await;
        assert_eq!(
            (alice.name.as_str(), alice.identity().groups),
            ("alice", vec!["idp:acme".into(), "idp:acme:sre".into()])
        );
        assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
        assert!(install.member("mallory").await.unwrap().is_none());

        install.edit("alice", |alice| alice.suspended = true).await;
        assert_refused!(install.try_sign_in(&mock, "1").await, Forbidden);
        assert_eq!(install.audited("login.failed").await.len(), 2);
    }
}

#[wicket_timeout::test]
async fn ten_sign_ins_finish_in_reverse_on_either_replica_and_each_only_once() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let (replica, mut callbacks) = (install.replica().await, Vec::new());
    for tab in 0..10 {
        callbacks
            .push(install.authorize(&mock, "1", SignInIntent { next: format!("/{tab}"), ..Default::default() }).await);
    }
    let finish = async |at: &Install, callback, browser: &str| {
        at.complete_sign_in(&*at.resources, "idp", callback, &[browser.into()], &client(1)).await.unwrap()
    };
    let stolen = finish(&install, &callbacks[0], "another browser").await;
    assert!(stolen.intent.is_none() && stolen.session.is_err());

    for (tab, callback) in callbacks.iter().enumerate().rev() {
        let outcome = finish(if tab % 2 == 0 { &install } else { &replica }, callback, BROWSER).await;
        assert_eq!((outcome.intent.unwrap().next, outcome.session.is_ok()), (format!("/{tab}"), true));
    }
    let reloaded = finish(&replica, &callbacks[4], BROWSER).await;
    assert_eq!(
        (reloaded.intent.unwrap().next, reloaded.session.err()),
        ("/4".into(), Some(SignInFailure::InvalidState))
    );
    assert_eq!(mock.requests_for("/token"), 10);
}

#[wicket_timeout::test]
async fn a_sign_in_is_not_finished_with_anothers_code_or_late_or_twice_at_once() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        let authorize = || install.authorize(&mock, "1", SignInIntent::default());
        let crossed = Callback { code: authorize().await.code, ..authorize().await };
        assert_eq!(install.call_back(&crossed).await.unwrap(), Err(SignInFailure::InvalidCode));

        let raced = authorize().await;
        let (one, other) = tokio::join!(install.call_back(&raced), install.call_back(&raced));
        assert_ne!(one.unwrap().is_ok(), other.unwrap().is_ok());

        let late = authorize().await;
        install.clock().advance(HOUR);
        assert_eq!(install.call_back(&late).await.unwrap(), Err(SignInFailure::InvalidState));
    }
}

#[wicket_timeout::test]
async fn a_refusal_a_wrong_secret_and_an_outage_are_told_apart() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        let authorize = || install.authorize(&mock, "1", SignInIntent::default());
        let cancelled = Callback { error: Some("access_denied".into()), code: None, ..authorize().await };
        assert_eq!(install.call_back(&cancelled).await.unwrap(), Err(SignInFailure::AccessDenied));
        mock.state().client_secret = "rotated".into();
        assert_eq!(install.sign_in_failure(&mock, "1").await, SignInFailure::InvalidClient);

        let under_way = authorize().await;
        mock.state().failing = Some(("", 503));
        assert_refused!(install.call_back(&under_way).await, ProviderDown);
        assert_refused!(install.start_sign_in("idp", BROWSER, SignInIntent::default(), &client(1)).await, ProviderDown);
    }
}

#[wicket_timeout::test]
async fn an_address_has_ten_failed_callbacks_a_minute() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let finish = async |callback: &Callback, host| {
        install.complete_sign_in(&*install.resources, "idp", callback, &[BROWSER.into()], &client(host)).await
    };
    for _ in 0..10 {
        assert!(finish(&Callback::default(), 1).await.unwrap().session.is_err());
    }
    let good = install.authorize(&mock, "1", SignInIntent::default()).await;
    assert_refused!(finish(&good, 1).await, RateLimited);
    assert!(finish(&Callback::default(), 2).await.is_ok());
    install.clock().advance(MINUTE);
    assert!(finish(&good, 1).await.unwrap().session.is_ok());
}

#[wicket_timeout::test]
async fn a_renamed_account_stays_its_member_and_the_names_next_holder_gains_nothing() {
    for kind in KINDS {
        let (install, mock) = Install::with_provider(kind).await;
        install.sign_in(&mock, "1").await;
        mock.add("1", "alice2", &[]);
        mock.add("2", "alice", &[]);
        assert_eq!(install.member_for(&mock, "1").await.name, "alice");
        assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);

        install.declare_provider(&mock, rule(json!({"anyone": true}))).await;
        assert_eq!(install.member_for(&mock, "2").await.name, "alice-2");
    }
}

#[wicket_timeout::test]
async fn an_email_finds_one_subject_and_subjects_keep_their_case() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    install.set_identity("alice", json!({"email": "ALICE@example.com"})).await;
    install.set_identity("olive", json!({"subject": "Abc"})).await;
    for (subject, login) in [("2", "alice"), ("abc", "other"), ("Abc", "olive")] {
        mock.add(subject, login, &[]);
    }
    assert_eq!(install.member_for(&mock, "1").await.name, "alice");
    assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
    assert_refused!(install.try_sign_in(&mock, "abc").await, Forbidden);
    assert_eq!(install.member_for(&mock, "Abc").await.name, "olive");
}

#[wicket_timeout::test]
async fn a_domain_rule_takes_the_whole_domain_in_any_case() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    install.declare_provider(&mock, rule(json!({"emailDomains": ["Example.com"], "community": "acme"}))).await;
    mock.add("2", "bob", &[]);
    for email in ["a@other.example@example.com", "a@notexample.com", "a@example.com.evil.test", "a@sub.example.com"] {
        mock.edit("2", |bob| bob.emails = vec![(email.into(), true)]);
        assert_refused!(install.try_sign_in(&mock, "2").await, Forbidden);
    }
    mock.edit("2", |bob| bob.emails = vec![("Bob@EXAMPLE.com".into(), true)]);
    let bob = install.member_for(&mock, "2").await;
    assert_eq!((bob.name.as_str(), bob.email.as_deref(), bob.is_in("acme")), ("bob", Some("bob@example.com"), true));
}

#[wicket_timeout::test]
async fn two_tabs_of_a_new_account_make_one_member() {
    let (install, mock) = Install::with_provider(ProviderKind::GitHub).await;
    install.declare_provider(&mock, rule(json!({"groups": ["Acme:SRE"]}))).await;
    mock.add("2", "bob", &["acme", "acme:sre"]);
    mock.add("3", "eve", &["other:sre", "sre"]);
    let (one, other) = tokio::join!(install.member_for(&mock, "2"), install.member_for(&mock, "2"));
    assert_eq!((one.name.as_str(), &one.id), ("bob", &other.id));
    assert_refused!(install.try_sign_in(&mock, "3").await, Forbidden);
}

#[wicket_timeout::test]
async fn the_same_subject_at_another_issuer_is_someone_else() {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let session = install.sign_in(&mock, "1").await;
    let other = MockProvider::start(ProviderKind::Oidc, install.clock()).await;
    other.add("1", "mallory", &[]);
    install.declare_provider(&other, |_| {}).await;
    assert!(!install.is_live(&session).await);
    assert_refused!(install.try_sign_in(&other, "1").await, Forbidden);
}

#[wicket_timeout::test]
async fn removing_an_identity_ends_its_sessions() {
    let (install, mock) = Install::with_provider(ProviderKind::Gitea).await;
    let session = install.sign_in(&mock, "1").await;
    install.edit("alice", |alice| alice.identities.clear()).await;
    assert!(!install.is_live(&session).await);
    assert_refused!(install.try_sign_in(&mock, "1").await, Forbidden);
}
