use crate::access_tokens::verified;
use wicket_authority_testing::*;

const SECOND: &str = "the second encryption key";

async fn access_token(install: &Install) -> String {
    let tokens =
        install.issue_access_tokens(&install.signed_in("alice").await, Some(gate("chat")), None).await.unwrap();
    tokens.access.secret.expose_secret().into()
}

#[wicket_timeout::test]
async fn a_wrong_key_stops_startup_and_changes_nothing() {
    let install = Install::new().await;
    let before = install.contents().await;
    assert_refused!(start(&install.database.url, keys(SECOND, &["another wrong encryption key"])).await, WrongKey);
    assert_refused!(start(&install.database.url, keys("short", &[KEY])).await, Invalid);
    start(&install.database.url, keys(&format!("{KEY}\n"), &[])).await.unwrap();
    assert_eq!(install.contents().await, before);
}

#[wicket_timeout::test]
async fn the_encryption_key_rotates_while_replicas_serve() {
    let install = Install::new().await;
    let (replica, session) = (install.replica().await, install.session("alice").await);
    let at_gate = install.gate_session(&session, "chat", None).await;
    assert_refused!(install.use_encryption_keys(&keys(SECOND, &[])).await, WrongKey);
    install.use_encryption_keys(&keys(SECOND, &[KEY])).await.unwrap();

    verified(&install, &access_token(&replica).await, "chat/chat").await;
    assert!(replica.authenticate(&session, client(1)).await.is_ok() && install.opens("chat", &at_gate).await);
    start(&install.database.url, keys(SECOND, &[])).await.unwrap();
    assert_refused!(start(&install.database.url, keys(KEY, &[])).await, WrongKey);
}

#[wicket_timeout::test]
async fn a_retired_signing_key_is_published_until_its_tokens_have_expired() {
    let install = Install::new().await;
    let old = access_token(&install).await;
    assert_refused!(install.rotate_signing_key(&install.signed_in("alice").await).await, Forbidden);
    install.rotate_signing_key(&install.signed_in("olive").await).await.unwrap();
    let new = access_token(&install).await;
    assert_ne!(jsonwebtoken::decode_header(&old).unwrap().kid, jsonwebtoken::decode_header(&new).unwrap().kid);
    for jwt in [old, new] {
        verified(&install, &jwt, "chat/chat").await;
        assert!(install.opens("chat", &jwt).await);
    }
    for (days, published) in [(3, 1), (90, 2)] {
        install.clock().advance(days * DAY);
        install.prune().await.unwrap();
        assert_eq!(install.public_keys().await.unwrap().keys.len(), published);
    }
}
