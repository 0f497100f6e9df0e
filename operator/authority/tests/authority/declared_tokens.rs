use std::time::Duration;

use secrecy::SecretString;
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;

fn entry(source: TokenSource, ttl: Option<Duration>) -> DeclaredToken {
    DeclaredToken { name: "ci".into(), source, terms: scoped(&["read"]), ttl }
}

async fn with_entry(entry: DeclaredToken) -> Install {
    let install = Install::new().await;
    install.edit("alice", |alice| alice.tokens = vec![entry]).await;
    install
}

/// The token that the Secret should be given, or none if it is right as it is.
async fn step(install: &Install, in_secret: Option<&str>) -> Option<String> {
    match install.deliver_member_token("id-alice", "ci", in_secret.map(SecretString::from).as_ref()).await.unwrap() {
        Delivery::Write(token) => Some(token.expose_secret().to_owned()),
        Delivery::Current { .. } => None,
    }
}

async fn deliver(install: &Install, in_secret: Option<&str>) -> String {
    let token = step(install, in_secret).await.unwrap();
    assert_eq!(step(install, Some(&token)).await, None);
    token
}

#[wicket_timeout::test]
async fn a_crash_before_the_secret_is_written_leaves_one_token() {
    let install = with_entry(entry(TokenSource::Secret, None)).await;
    let never_written = step(&install, None).await.unwrap();
    let written = step(&install, None).await.unwrap();
    assert!(install.opens("chat", &written).await && !install.opens("chat", &never_written).await);
    assert_eq!(step(&install.replica().await, Some(&format!("{written}\n"))).await, None);
    assert_eq!(install.audited("token").await.len(), 1);
}

#[wicket_timeout::test]
async fn a_token_is_renewed_with_an_overlap() {
    let install = with_entry(entry(TokenSource::Secret, Some(90 * DAY))).await;
    let first = deliver(&install, None).await;
    install.clock().advance(59 * DAY);
    assert_eq!(step(&install, Some(&first)).await, None);
    install.clock().advance(2 * DAY);
    let second = deliver(&install, Some(&first)).await;
    assert!(install.opens("chat", &first).await && install.opens("chat", &second).await);
    install.clock().advance(30 * DAY);
    assert!(!install.opens("chat", &first).await && install.opens("chat", &second).await);
}

#[wicket_timeout::test]
async fn a_revoked_token_or_a_lost_secret_is_made_anew() {
    let install = with_entry(entry(TokenSource::Secret, None)).await;
    let first = deliver(&install, None).await;
    install.revoke_tokens(&install.signed_in("olive").await, "alice", None).await.unwrap();
    let second = deliver(&install, Some(&first)).await;
    let third = deliver(&install, Some("chosen by whoever can write the Secret")).await;
    assert!(!install.opens("chat", &first).await && !install.opens("chat", &second).await);
    assert!(install.opens("chat", &third).await);
}

#[wicket_timeout::test]
async fn editing_the_entry_changes_the_token_and_removing_it_revokes_it() {
    let install = with_entry(entry(TokenSource::Secret, None)).await;
    let token = deliver(&install, None).await;
    install.edit("alice", |alice| alice.tokens[0].terms = scoped(&["write"])).await;
    let scopes = install.grant("chat", &token).await.scopes;
    assert!(scopes.holds("write") && !scopes.holds("read"));
    install.edit("alice", |alice| alice.tokens.clear()).await;
    assert!(!install.opens("chat", &token).await);
}

#[wicket_timeout::test]
async fn importing_is_idempotent_and_survives_a_rename() {
    let install = with_entry(entry(TokenSource::Sha256(digest_of("legacy-token")), None)).await;
    for _ in 0..2 {
        install.import_token("id-alice", "ci").await.unwrap();
    }
    install.edit("alice", |alice| alice.tokens[0].name = "renamed".into()).await;
    install.import_token("id-alice", "renamed").await.unwrap();
    assert_eq!(install.grant("chat", "legacy-token").await.member.name, "alice");
    assert_eq!(install.audited("token.created").await.len(), 1);

    install
        .edit("olive", |olive| olive.tokens = vec![entry(TokenSource::Sha256(digest_of("legacy-token")), None)])
        .await;
    assert_refused!(install.import_token("id-olive", "ci").await, Conflict);
}

#[wicket_timeout::test]
async fn importing_never_revives_a_token_however_it_ended() {
    for ending in ["revoked", "expired", "member deleted"] {
        let imported = entry(TokenSource::Sha256(digest_of("legacy-token")), Some(DAY));
        let install = with_entry(imported.clone()).await;
        install.import_token("id-alice", "ci").await.unwrap();
        match ending {
            "revoked" => drop(install.revoke_tokens(&install.signed_in("alice").await, "alice", None).await.unwrap()),
            "expired" => install.clock().advance(2 * DAY),
            _ => install.delete_member("alice", "uid-id-alice").await.unwrap(),
        }
        install.prune().await.unwrap();
        install.declare(&MemberDeclaration { tokens: vec![imported], ..member("alice", Role::Member) }).await;
        assert_refused!(install.import_token("id-alice", "ci").await, Conflict);
        assert!(!install.opens("chat", "legacy-token").await, "{ending}");
    }
}
