use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::{Answer, LoginRequest, Presented, Redeem};

#[wicket_timeout::test]
async fn a_gate_session_opens_its_own_gate_and_nothing_else() {
    let install = Install::new().await;
    let portal = install.session("alice").await;
    let chat = install.gate_session(&portal, "chat", None).await;
    assert!(install.opens("chat", &chat).await);
    assert_eq!(install.look_up("wiki", &chat).await, Answer::Dead);
    assert_eq!(install.look_up("chat", &portal).await, Answer::Dead);
    assert_refused!(install.authenticate(&chat, client(1)).await, Unauthenticated);
}

#[wicket_timeout::test]
async fn a_code_works_once_in_its_browser_at_its_gate_for_a_minute() {
    let install = Install::new().await;
    let portal = install.session("alice").await;
    let is_dead = async |name, code: &Redeem| matches!(install.redeem(&gate(name), code).await.unwrap(), Answer::Dead);

    let code = install.handoff_code(&portal, "chat", None).await;
    assert!(is_dead("wiki", &code).await);
    assert!(is_dead("chat", &Redeem { binding: digest_of("another browser"), ..code.clone() }).await);
    let Answer::Granted(redeemed) = install.redeem(&gate("chat"), &code).await.unwrap() else { panic!("refused") };
    assert_eq!(redeemed.return_to, "https://chat.example.com/r?a=1&b=%26");
    assert!(is_dead("chat", &code).await);

    let late = install.handoff_code(&portal, "chat", None).await;
    install.clock().advance(2 * MINUTE);
    assert!(is_dead("chat", &late).await);
}

#[wicket_timeout::test]
async fn only_the_gates_origins_are_return_addresses() {
    let install = Install::new().await;
    let alice = install.signed_in("alice").await;
    for address in [
        "https://wiki.example.com/",
        "https://chat.example.com.other.example/",
        "https://chat.example.com@other.example/",
        "https://chat.example.com:444/",
        "https://chat.example.com\\@other.example/",
        "https://chat.example.com/\r\nSet-Cookie: a=b",
        "http://chat.example.com/",
        "//other.example",
    ] {
        let request = LoginRequest { return_to: address.into(), ..login_request("chat") };
        assert_refused!(install.hand_off(&alice, &request).await, Invalid);
    }
}

#[wicket_timeout::test]
async fn logout_at_one_gate_ends_that_sign_in_everywhere_and_no_other() {
    let install = Install::new().await;
    let (portal, other) = (install.session("alice").await, install.session("alice").await);
    let (chat, wiki) =
        (install.gate_session(&portal, "chat", None).await, install.gate_session(&portal, "wiki", None).await);
    let presented = Presented { digest: digest_of(&chat), address: None };

    install.logout_at_gate(&gate("wiki"), &presented).await.unwrap();
    assert!(install.opens("chat", &chat).await);
    for _ in 0..2 {
        install.logout_at_gate(&gate("chat"), &presented).await.unwrap();
    }
    assert!(!install.opens("chat", &chat).await && !install.opens("wiki", &wiki).await);
    assert_refused!(install.authenticate(&portal, client(1)).await, Unauthenticated);
    assert!(install.authenticate(&other, client(1)).await.is_ok());
    assert_eq!(install.audited("session.logged_out").await.len(), 1);
}

#[wicket_timeout::test]
async fn use_at_a_gate_rolls_the_session_up_to_its_limit() {
    let install = Install::with(Settings { session_limit: Some(70 * DAY), ..Default::default() }).await;
    let chat = install.gate_session(&install.session("alice").await, "chat", None).await;
    for alive in [true, true, false] {
        install.clock().advance(25 * DAY);
        assert_eq!(install.opens("chat", &chat).await, alive);
        install.record_usage().await.unwrap();
    }
}

#[wicket_timeout::test]
async fn an_unused_session_expires_and_a_late_report_does_not_revive_it() {
    let install = Install::new().await;
    let chat = install.gate_session(&install.session("alice").await, "chat", None).await;
    let id = install.grant("chat", &chat).await.credential;
    install.record_usage().await.unwrap();
    install.clock().advance(31 * DAY);
    install.note_used(&[id]);
    install.record_usage().await.unwrap();
    assert!(!install.opens("chat", &chat).await);

    install.prune().await.unwrap();
    assert_eq!(install.database.number("SELECT COUNT(*) FROM credentials").await, 0);
    assert_eq!(install.audited("session.expired").await.len(), 1);
}

#[wicket_timeout::test]
async fn a_sign_in_link_works_once_and_is_no_credential() {
    let install = Install::new().await;
    let link = install.sign_in_link("alice").await.unwrap();
    assert_refused!(install.authenticate(link.expose_secret(), client(1)).await, Unauthenticated);
    install.follow_sign_in_link(link.expose_secret(), &client(1)).await.unwrap();
    assert_refused!(install.follow_sign_in_link(link.expose_secret(), &client(1)).await, Unauthenticated);
}

#[wicket_timeout::test]
async fn a_new_gate_of_a_deleted_ones_name_inherits_no_session() {
    let install = Install::new().await;
    let chat = install.gate_session(&install.session("alice").await, "chat", None).await;
    install.retain_gates(&[]).await.unwrap();
    assert!(!install.opens("chat", &chat).await);
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert!(install.opens("chat", &chat).await);

    install.delete_gate(&gate("chat")).await.unwrap();
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert!(!install.opens("chat", &chat).await);
}
