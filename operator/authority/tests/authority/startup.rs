use std::sync::Arc;

use futures_util::future::join_all;
use wicket_authority::*;
use wicket_authority_testing::*;

#[wicket_timeout::test]
async fn five_replicas_starting_on_an_empty_database_agree() {
    let database = Arc::new(Database::new().await);
    let retrying = async || {
        for _ in 0..20 {
            match start(&database.url, keys(KEY, &[])).await {
                Err(Error::Unavailable(_)) => {}
                outcome => return outcome.unwrap(),
            }
        }
        panic!("never started");
    };
    join_all((0..5).map(|_| retrying())).await;
    assert_eq!(database.number("SELECT COUNT(*) FROM signing_keys").await, 1);
}

#[wicket_timeout::test]
async fn a_newer_schema_is_used_unless_it_says_otherwise() {
    let install = Install::new().await;
    install
        .database
        .execute("ALTER TABLE credentials ADD COLUMN later TEXT; INSERT INTO migrations VALUES (900, 1)")
        .await;
    let replica = install.replica().await;
    assert!(replica.opens("chat", &replica.token("alice", Terms::default()).await).await);
    install.database.execute("INSERT INTO migrations VALUES (901, 901)").await;
    assert_refused!(start(&install.database.url, keys(KEY, &[])).await, Conflict);
}

#[wicket_timeout::test]
async fn nothing_is_answered_before_startup() {
    let authority = Authority::new(&Database::new().await.url, Settings::default()).unwrap();
    assert_refused!(authority.lookup(&gate("chat"), &digest_of("any")).await, Unavailable);
    assert_refused!(authority.check_health().await, Unavailable);
    assert_refused!(Authority::new("mysql://user:hunter2@db/wicket", Settings::default()), Invalid);
}
