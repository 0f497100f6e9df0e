//! No stored row can block a revocation.

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;

#[wicket_timeout::test]
async fn a_time_that_cannot_be_stored_is_refused_and_one_that_was_stored_works() {
    let install = Install::new().await;
    let alice = install.signed_in("alice").await;
    let until = |time: &str| TokenRequest { expires_at: Some(time.parse().unwrap()), ..Default::default() };
    assert_refused!(install.create_token(&alice, "alice", until("9999-12-30T22:00:00.5Z")).await, Invalid);
    assert_refused!(install.rotate_tokens(&alice, "alice", until("9999-12-30T22:00:00.001Z")).await, Invalid);
    let token = install.create_token(&alice, "alice", until("9999-12-30T22:00:00Z")).await.unwrap().secret;
    install.database.execute("UPDATE credentials SET expires_at = expires_at + 500 WHERE kind = 'token'").await;
    assert!(install.opens("chat", token.expose_secret()).await);
    install.delete_member("alice", "uid-id-alice").await.unwrap();
    assert!(!install.opens("chat", token.expose_secret()).await);
}

#[wicket_timeout::test]
async fn a_damaged_credential_opens_nothing_and_holds_up_no_revocation() {
    let install = Install::new().await;
    let olive = install.signed_in("olive").await;
    for damage in ["terms = '{'", "origin = 'x'", "state = 'x'", "gate = 'x'", "digest = 'x'", "kind = 'x'"] {
        for ending in ["revoke", "rotate", "suspend", "delete"] {
            install.declare(&member("alice", Role::Member)).await;
            let damaged = install.token("alice", Terms::default()).await;
            install
                .database
                .execute(&format!("UPDATE credentials SET {damage} WHERE digest = '{}'", digest_of(&damaged)))
                .await;
            let sound = install.token("alice", Terms::default()).await;
            assert!(!install.opens("chat", &damaged).await, "{damage}");
            install.tokens(&olive, "alice").await.unwrap();
            match ending {
                "revoke" => drop(install.revoke_tokens(&olive, "alice", None).await.unwrap()),
                "rotate" => drop(install.rotate_tokens(&olive, "alice", TokenRequest::default()).await.unwrap()),
                "suspend" => install.edit("alice", |alice| alice.suspended = true).await,
                _ => install.delete_member("alice", "uid-id-alice").await.unwrap(),
            }
            assert!(!install.opens("chat", &sound).await, "{damage}, {ending}");
            install.delete_member("alice", "uid-id-alice").await.unwrap();
        }
    }
}

#[wicket_timeout::test]
async fn a_damaged_member_or_gate_is_closed_until_it_is_projected_again() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    let damage_alice = "UPDATE members SET declared = '{', provider_groups = '{' WHERE name = 'alice'";
    install.database.execute(damage_alice).await;
    assert!(!install.opens("chat", &token).await);
    install.declare(&member("alice", Role::Member)).await;
    assert!(install.opens("chat", &token).await);

    install.database.execute("UPDATE gates SET rules = '{'").await;
    assert!(!install.opens("chat", &token).await);
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    assert!(install.opens("chat", &token).await);

    install.database.execute(damage_alice).await;
    install.delete_member("alice", "uid-id-alice").await.unwrap();
    assert_eq!(install.database.number("SELECT COUNT(*) FROM credentials").await, 0);
}

#[wicket_timeout::test]
async fn a_damaged_request_still_takes_its_token_with_it() {
    let install = Install::new().await;
    let token = install.requested_token("alice").await;
    install.database.execute("UPDATE enrollments SET terms = '{', phase = 'x'").await;
    install.delete_enrollment("chat/build", "1").await.unwrap();
    assert!(!install.opens("chat", &token).await);
}
