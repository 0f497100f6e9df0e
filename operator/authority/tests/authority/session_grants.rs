//! Each sign-in at a provider has a grant of its own.

use serde_json::json;
use wicket_authority::*;
use wicket_authority_testing::*;

async fn three_devices() -> (Install, MockProvider, Vec<String>, String) {
    let (install, mock) = Install::with_provider(ProviderKind::Oidc).await;
    let mut sessions = Vec::new();
    for device in 0..3 {
        mock.state().id_token = json!({"sid": format!("device-{device}")});
        install.clock().advance(MINUTE);
        sessions.push(install.sign_in(&mock, "1").await);
    }
    let token = install.token("alice", scoped(&[])).await;
    (install, mock, sessions, token)
}

async fn live(install: &Install, sessions: &[String]) -> Vec<bool> {
    futures_util::future::join_all(sessions.iter().map(|session| install.is_live(session))).await
}

#[wicket_timeout::test]
async fn in_any_order_a_grant_ends_its_own_session_and_only_the_last_pauses_tokens() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (install, mock, sessions, token) = three_devices().await;
        let mut expected = [true; 3];
        for device in order {
            mock.end_grant(device);
            expected[device] = false;
            install.recheck().await;
            assert_eq!(live(&install, &sessions).await, expected, "{order:?}");
            assert_eq!(install.opens("chat", &token).await, expected.contains(&true), "{order:?}");
        }
    }
}

#[wicket_timeout::test]
async fn someone_who_is_removed_loses_every_session_in_one_round() {
    let (install, mock, sessions, token) = three_devices().await;
    mock.state().people.clear();
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [false; 3]);
    assert!(!install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn word_that_someone_has_gone_counts_from_any_of_their_grants() {
    let (install, mock, sessions, token) = three_devices().await;
    mock.state().unknown_grant = Some((400, json!({"error": "invalid_grant", "error_description": "User disabled"})));
    mock.end_grant(0);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [false; 3]);
    assert!(!install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn the_latest_grant_answers_for_tokens_after_its_session_has_been_signed_out_of() {
    let (install, mock, sessions, token) = three_devices().await;
    for session in &sessions {
        install.logout(session, &client(1)).await.unwrap();
    }
    assert_eq!(install.database.number("SELECT COUNT(*) FROM session_grants").await, 0);
    mock.add("1", "alice", &["sre"]);
    install.recheck().await;
    assert_eq!(install.grant("chat", &token).await.member.groups, ["idp:sre"]);
}

#[wicket_timeout::test]
async fn a_grant_that_dies_with_a_logout_at_the_provider_leaves_tokens_alone() {
    let (install, mock, sessions, token) = three_devices().await;
    for device in 0..3 {
        let claims = mock.state().logout_claims(json!({"sid": format!("device-{device}")}));
        let logout = mock.state().key.sign(&claims);
        install.backchannel_logout("idp", &logout, &client(1)).await.unwrap();
        mock.end_grant(device);
    }
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [false; 3]);
    assert!(install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn where_a_sign_in_replaces_the_earlier_grant_the_latest_answers_for_all() {
    let (install, mock, sessions, _) = three_devices().await;
    let description = "Refresh token is invalid or has already been claimed by another client.";
    mock.state().unknown_grant = Some((400, json!({"error": "invalid_request", "error_description": description})));
    mock.end_grant(0);
    mock.end_grant(1);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [true; 3]);
    mock.end_grant(2);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [false; 3]);
}

#[wicket_timeout::test]
async fn sessions_from_format_1_follow_the_one_grant_that_they_shared() {
    let (install, mock, mut sessions, _) = three_devices().await;
    install.database.execute("DELETE FROM session_grants; UPDATE identities SET session_id = NULL").await;
    sessions.push(install.sign_in(&mock, "1").await);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [true; 4]);
    mock.end_grant(2);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [true, true, false, true]);
    mock.end_grant(3);
    install.recheck().await;
    assert_eq!(live(&install, &sessions).await, [false; 4]);
}
