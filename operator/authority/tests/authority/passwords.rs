use wicket_authority::*;
use wicket_authority_testing::*;

async fn login(install: &Install, email: &str, password: &str, client: Client) -> Result<Issued> {
    install
        .password_login(
            PasswordLogin { email: email.into(), password: password.into(), totp: None, limit: None },
            &client,
        )
        .await
}

#[wicket_timeout::test]
async fn an_unknown_email_a_wrong_password_and_a_suspension_get_the_same_answer() {
    let install = Install::new().await;
    install.give_password("alice").await;
    login(&install, " ALICE@example.com ", PASSWORD, client(1)).await.unwrap();

    let wrong = login(&install, "alice@example.com", "not the password", client(1)).await.unwrap_err();
    let unknown = login(&install, "typed-in-the-wrong-box", PASSWORD, client(1)).await.unwrap_err();
    let without = login(&install, "olive@example.com", "", client(1)).await.unwrap_err();
    install.edit("alice", |alice| alice.suspended = true).await;
    let suspended = login(&install, "alice@example.com", PASSWORD, client(1)).await.unwrap_err();
    assert_eq!([unknown, without, suspended].map(|error| error.to_string()), [(); 3].map(|()| wrong.to_string()));

    let failures = install.audited("login.failed").await;
    assert_eq!(failures.len(), 4);
    assert!(!format!("{failures:?}").contains("typed-in"));
}

#[wicket_timeout::test]
async fn ten_tries_a_minute_hold_across_replicas_and_an_ipv6_network() {
    let install = Install::new().await;
    install.give_password("alice").await;
    let replica = install.replica().await;
    let from = |host: u16| Client { address: Some([0x2001, 0xdb8, 0, 0, 0, 0, 0, host].into()), user_agent: None };
    for host in 0..10 {
        let either = if host % 2 == 0 { &install } else { &replica };
        assert_refused!(login(either, "alice@example.com", "guess", from(host)).await, Unauthenticated);
    }
    for _ in 0..3 {
        assert_refused!(login(&install, "alice@example.com", PASSWORD, from(99)).await, RateLimited);
    }
    login(&install, "alice@example.com", PASSWORD, client(2)).await.unwrap();
    install.clock().advance(MINUTE);
    login(&install, "alice@example.com", PASSWORD, from(99)).await.unwrap();
    assert_eq!(install.audited("rate_limit.exceeded").await.len(), 1);
}

#[wicket_timeout::test]
async fn a_changed_secret_ends_sessions_only_if_the_password_changed() {
    let install = Install::new().await;
    install.give_password("alice").await;
    let session = login(&install, "alice@example.com", PASSWORD, client(1)).await.unwrap().secret;
    let apply = async |password: &str, version: &str| {
        install
            .apply_password("id-alice", Some(DeclaredPassword { password: password.into(), version: version.into() }))
            .await
    };
    apply(&format!("{PASSWORD}\r\n"), "2").await.unwrap();
    assert_refused!(apply("short", "3").await, Invalid);
    assert!(install.authenticate(session.expose_secret(), client(1)).await.is_ok());

    apply("a new long password", "4").await.unwrap();
    assert_refused!(install.authenticate(session.expose_secret(), client(1)).await, Unauthenticated);
    login(&install, "alice@example.com", "a new long password", client(1)).await.unwrap();
}

#[wicket_timeout::test]
async fn changing_ones_password_needs_the_old_one_and_ends_other_sessions() {
    let install = Install::new().await;
    let (here, elsewhere) = (install.session("alice").await, install.session("alice").await);
    install.change_password(&install.caller(&here).await, "".into(), PASSWORD.into()).await.unwrap();
    assert_refused!(install.authenticate(&elsewhere, client(1)).await, Unauthenticated);
    let alice = install.caller(&here).await;
    assert_refused!(install.change_password(&alice, "guess".into(), "another password".into()).await, Forbidden);

    // Having no passwordSecretRef must not wipe a password that the Member chose.
    install.apply_password("id-alice", None).await.unwrap();
    login(&install, "alice@example.com", PASSWORD, client(1)).await.unwrap();
}
