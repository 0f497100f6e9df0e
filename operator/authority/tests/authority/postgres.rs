//! What can go wrong between a replica and PostgreSQL. `e2e/run postgres` runs these.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};
use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::protocol::Event;

/// A serving replica that reaches the installation's database through the proxy.
async fn behind_proxy(install: &Install) -> (Install, FaultProxy) {
    let proxy = FaultProxy::start(&install.database).await;
    let replica = Install::reached_at(&proxy.url, install.database.clone(), Settings::default()).await;
    replica.serve();
    (replica, proxy)
}

pub async fn until(holds: impl AsyncFn() -> bool) {
    let waiting = async {
        while !holds().await {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(MINUTE, waiting).await.expect("the condition never held");
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_revocation_made_while_a_replica_was_cut_off_reaches_its_sidecars() {
    let install = Install::new().await;
    let (token, (replica, proxy)) = (install.token("alice", Terms::default()).await, behind_proxy(&install).await);
    let credential = replica.grant("chat", &token).await.credential;
    let (mut sidecar, _) = Sidecar::link(&replica, None).await;
    assert_eq!(sidecar.next_batch().await, []);

    proxy.state().refusing = true;
    proxy.close_all();
    assert_refused!(replica.check_health().await, Unavailable);
    install.revoke_presented(&token, &client(1)).await.unwrap();
    proxy.state().refusing = false;
    assert_eq!(sidecar.next_events().await, [Event::Revoked { credential }]);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn heartbeats_stop_while_packets_are_dropped_and_silent_connections_are_replaced() {
    let install = Install::new().await;
    let (token, (replica, proxy)) = (install.token("alice", Terms::default()).await, behind_proxy(&install).await);
    let credential = replica.grant("chat", &token).await.credential;
    let (mut sidecar, _) = Sidecar::link(&replica, None).await;
    assert_eq!(sidecar.next_batch().await, []);

    proxy.state().silent_below = usize::MAX;
    // The replica may have gone silent in a write, which the server ends only after a while.
    until(async || install.revoke_presented(&token, &client(1)).await.is_ok()).await;
    let two_beats = Duration::from_secs(2 * wicket_link::protocol::HEARTBEAT_SECONDS);
    let mut heard = 0;
    while timeout(two_beats, sidecar.events.next()).await.is_ok() {
        heard += 1;
        assert!(heard <= 1, "only a beat that was on its way may arrive");
    }

    let opened_so_far = proxy.state().connections.len();
    proxy.state().silent_below = opened_so_far;
    assert_eq!(sidecar.next_events().await, [Event::Revoked { credential }]);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_that_goes_silent_is_undone_and_holds_up_no_replica_for_good() {
    let install = Install::new().await;
    let (alice, (replica, proxy)) = (install.signed_in("alice").await, behind_proxy(&install).await);
    let create = async |at: &Install| at.create_token(&alice, "alice", TokenRequest::default()).await;
    proxy.state().silence_at = Some("INSERT INTO audit");
    let elsewhere = async {
        until(async || proxy.state().silence_at.is_none()).await;
        create(&install).await.unwrap();
    };
    let (lost, ()) = tokio::join!(create(&replica), elsewhere);
    assert_refused!(lost, Unavailable);

    until(async || create(&replica).await.is_ok()).await;
    assert_eq!(install.tokens(&alice, "alice").await.unwrap().len(), 2);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_hundred_sidecars_take_no_more_than_eight_connections() {
    let install = Install::new().await;
    let (token, (replica, proxy)) = (install.token("alice", Terms::default()).await, behind_proxy(&install).await);
    let pod = async || {
        let (sidecar, _) = Sidecar::link(&replica, None).await;
        (sidecar, replica.grant("chat", &token).await.credential)
    };
    let mut pods = Vec::new();
    // A rolling update, a quarter at a time.
    for _ in 0..4 {
        pods.extend(join_all((0..25).map(|_| pod())).await);
    }
    replica.revoke_presented(&token, &client(1)).await.unwrap();
    for (mut sidecar, credential) in pods {
        assert_eq!(sidecar.next_events().await, [Event::Revoked { credential }]);
    }
    assert!(proxy.state().most_at_once <= 8);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_that_dies_while_migrating_leaves_nothing_and_blocks_nobody() {
    let database = Arc::new(Database::new().await);
    let proxy = FaultProxy::start(&database).await;
    proxy.state().silence_at = Some("INSERT INTO migrations");
    let kill = async {
        until(async || proxy.state().silence_at.is_none()).await;
        proxy.close_all();
    };
    let (died, ()) = tokio::join!(start(&proxy.url, keys(KEY, &[])), kill);
    assert_refused!(died, Unavailable);
    assert_eq!(database.number("SELECT COUNT(*) FROM pg_tables WHERE schemaname = 'public'").await, 0);

    join_all((0..4).map(|_| Install::on(database.clone(), Settings::default()))).await;
    assert_eq!(database.number("SELECT COUNT(*) FROM signing_keys").await, 1);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_serves_on_while_a_newer_one_adds_a_column() {
    let install = Install::new().await;
    let token = install.token("alice", Terms::default()).await;
    assert!(install.opens("chat", &token).await);
    install.database.execute("ALTER TABLE credentials ADD COLUMN later TEXT").await;
    assert!(install.opens("chat", &token).await);
    install.revoke_presented(&token, &client(1)).await.unwrap();
    assert!(!install.opens("chat", &token).await);
}
