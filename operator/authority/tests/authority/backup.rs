use std::sync::Arc;

use wicket_authority::*;
use wicket_authority_testing::*;

use crate::access_tokens::verified;

#[wicket_timeout::test]
async fn a_backup_of_sqlite_restores_whole_into_either_database_and_back() {
    let mut install = Install::on(Arc::new(Database::sqlite()), Settings::default()).await;
    install
        .declare(&MemberDeclaration { display_name: Some("Zoë\n李".into()), ..member("alice", Default::default()) })
        .await;
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    install.give_password("alice").await;
    let (token, session) = (install.token("alice", scoped(&["read"])).await, install.session("alice").await);
    let chat = install.gate_session(&session, "chat", None).await;

    for target in [Database::new().await, Database::sqlite()] {
        Authority::new(&target.url, Settings::default())
            .unwrap()
            .restore(install.contents().await.as_bytes(), false)
            .await
            .unwrap();
        install = Install::on(Arc::new(target), Settings::default()).await;
        assert_eq!(install.grant("chat", &token).await.member.display_name.as_deref(), Some("Zoë\n李"));
        assert!(install.opens("chat", &chat).await && install.caller(&session).await.member.has_password);
        let signed =
            install.issue_access_tokens(&install.caller(&session).await, Some(gate("chat")), None).await.unwrap();
        verified(&install, signed.access.secret.expose_secret(), "chat/chat").await;
    }
    assert_eq!(install.audited("token.created").await.len(), 1);
}

#[wicket_timeout::test]
async fn a_backup_holds_no_credential() {
    let install = Install::new().await;
    install.give_password("alice").await;
    let secrets = [install.token("alice", Terms::default()).await, install.session("alice").await, PASSWORD.into()];
    let file = install.contents().await;
    assert!(file.contains("$argon2id$") && !secrets.iter().any(|secret| file.contains(secret)));
}

#[wicket_timeout::test]
async fn a_backup_taken_during_writes_is_of_one_moment() {
    let install = Install::new().await;
    let alice = install.signed_in("alice").await;
    let writing = async {
        for _ in 0..100 {
            install.create_token(&alice, "alice", TokenRequest::default()).await.unwrap();
        }
    };
    let reading = async {
        for _ in 0..5 {
            let file = install.contents().await;
            assert_eq!(file.matches(r#""action":"token.created""#).count(), file.matches(r#""kind":"token""#).count());
        }
    };
    tokio::join!(writing, reading);
}

#[wicket_timeout::test]
async fn a_refused_restore_changes_nothing() {
    let install = Install::new().await;
    let file = install.contents().await;
    let later = install.token("alice", Terms::default()).await;
    assert_refused!(install.restore(file.as_bytes(), false).await, Conflict);

    let without_end = file.trim_end().rsplit_once('\n').unwrap().0;
    for damaged in
        ["", "SQLite format 3", without_end, &file[..file.len() / 2], &file.replace("\"declared\"", "\"x) --\"")]
    {
        assert_refused!(install.restore(damaged.as_bytes(), true).await, Invalid);
    }
    assert_refused!(install.restore(&br#"{"wicketBackup":{"format":999}}"#[..], true).await, Conflict);
    assert!(install.opens("chat", &later).await);

    install.restore(file.as_bytes(), true).await.unwrap();
    assert!(!install.opens("chat", &later).await);
}
