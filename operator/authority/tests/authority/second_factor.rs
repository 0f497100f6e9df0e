use totp_rs::Totp;
use wicket_authority::*;
use wicket_authority_testing::*;

/// Alice has a second factor. Gives her app and her recovery codes.
async fn install() -> (Install, Totp, Vec<String>) {
    let install = Install::with(Settings { logins_per_minute: 100, ..Settings::default() }).await;
    install.give_password("alice").await;
    let alice = install.signed_in("alice").await;
    let app = Totp::from_url(install.begin_totp(&alice).await.unwrap().url.expose_secret()).unwrap();
    let before = login(&install, None).await.expect("an unconfirmed seed counts for nothing");
    assert_refused!(install.confirm_totp(&alice, "not a code").await, Invalid);
    let codes = install.confirm_totp(&alice, &next_code(&install, &app)).await.unwrap();
    assert!(!install.is_live(before.secret.expose_secret()).await);
    (install, app, codes.iter().map(|code| code.expose_secret().to_owned()).collect())
}

fn next_code(install: &Install, app: &Totp) -> String {
    install.clock().advance(MINUTE / 2);
    app.generate(install.clock().now().as_second().unsigned_abs()).to_string()
}

async fn login(install: &Install, totp: Option<&str>) -> Result<Issued> {
    let (email, password, totp) = ("alice@example.com".into(), PASSWORD.into(), totp.map(Into::into));
    install.password_login(PasswordLogin { email, password, totp, limit: None }, &client(1)).await
}

#[wicket_timeout::test]
async fn a_code_works_once_even_when_two_race() {
    let (install, app, _) = install().await;
    assert!(matches!(login(&install, None).await, Err(Error::SecondFactorRequired { wrong_code: false, .. })));
    let code = next_code(&install, &app);
    let (one, other) = tokio::join!(login(&install, Some(&code)), login(&install, Some(&code)));
    assert_ne!(one.is_ok(), other.is_ok());
    assert!(matches!(login(&install, Some(&code)).await, Err(Error::SecondFactorRequired { wrong_code: true, .. })));
    login(&install, Some(&next_code(&install, &app))).await.unwrap();
}

#[wicket_timeout::test]
async fn a_recovery_code_works_once_however_it_is_typed() {
    let (install, _, codes) = install().await;
    login(&install, Some(&codes[0].to_uppercase().replace('-', " "))).await.unwrap();
    assert_refused!(login(&install, Some(&codes[0])).await, SecondFactorRequired);
    assert_eq!(install.recovery_codes_left(&install.signed_in("alice").await, "alice").await.unwrap(), Some(9));
}

#[wicket_timeout::test]
async fn guesses_are_limited_for_the_member_and_a_ticket_is_short_lived() {
    let (install, app, _) = install().await;
    let Err(Error::SecondFactorRequired { ticket, .. }) = login(&install, None).await else { panic!("no ticket") };
    for host in 0..10 {
        assert_refused!(install.second_factor_login(&ticket, "guess", &client(host)).await, SecondFactorRequired);
    }
    assert_refused!(install.second_factor_login(&ticket, &next_code(&install, &app), &client(99)).await, RateLimited);
    install.clock().advance(5 * MINUTE);
    let code = next_code(&install, &app);
    assert_refused!(install.second_factor_login(&ticket, &code, &client(1)).await, Unauthenticated);
    assert_refused!(install.second_factor_login(&"made up".into(), &code, &client(1)).await, Unauthenticated);
}

#[wicket_timeout::test]
async fn removing_ones_own_needs_a_code_and_a_manager_needs_none() {
    let (install, _, _) = install().await;
    assert_refused!(install.remove_totp(&install.signed_in("alice").await, "alice", "").await, Forbidden);
    install.remove_totp(&install.signed_in("olive").await, "alice", "").await.unwrap();
    login(&install, None).await.unwrap();
    assert_eq!(install.database.number("SELECT COUNT(*) FROM recovery_codes").await, 0);
}

#[wicket_timeout::test]
async fn a_ticket_that_has_expired_or_been_voided_uses_up_no_tries() {
    for voided in [false, true] {
        let (install, app, _) = install().await;
        let Err(Error::SecondFactorRequired { ticket, .. }) = login(&install, None).await else { panic!("no ticket") };
        if voided {
            install.apply_password("id-alice", None).await.unwrap();
            install.give_password("alice").await;
        } else {
            install.clock().advance(5 * MINUTE);
        }
        for _ in 0..12 {
            assert_refused!(install.second_factor_login(&ticket, "guess", &client(2)).await, Unauthenticated);
        }
        login(&install, Some(&next_code(&install, &app))).await.unwrap();
    }
}
