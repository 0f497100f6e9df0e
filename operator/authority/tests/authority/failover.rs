//! Real primaries and standbys, and the URLs that lead to them. `e2e/run postgres` runs these.

use std::cell::RefCell;
use std::sync::Arc;

use wicket_authority::*;
use wicket_authority_testing::*;
use wicket_link::Role;
use wicket_link::protocol::Event;

use crate::postgres::until;

fn running() -> PostgresServer {
    let server = PostgresServer::new();
    server.start();
    server
}

fn url_of_both(one: &PostgresServer, other: &PostgresServer) -> String {
    format!(
        "postgresql://wicket@127.0.0.1:{},127.0.0.1:{}/postgres?target_session_attrs=read-write",
        one.port, other.port
    )
}

async fn install_at(url: &str) -> Install {
    let install = Install::reached_at(url, Arc::new(Database::at(url)), Settings::default()).await;
    install.declare(&member("alice", Role::Member)).await;
    install.apply_gate(&gate("chat"), Ok(rules("chat"))).await.unwrap();
    install.serve();
    install
}

async fn problem_at(url: &str) -> String {
    start(url, keys(KEY, &[])).await.map(drop).unwrap_err().to_string()
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_failover_under_traffic_loses_no_acknowledged_revocation() {
    let primary = running();
    let standby = primary.standby();
    primary.set("synchronous_standby_names = '*'");
    primary.reload();
    let synchronous = "SELECT COUNT(*) FROM pg_stat_replication WHERE sync_state = 'sync'";
    until(async || Database::at(&primary.url()).number(synchronous).await == 1).await;
    // The standby comes first, and must be passed over.
    let install = install_at(&url_of_both(&standby, &primary)).await;
    let mut tokens = Vec::new();
    for _ in 0..41 {
        tokens.push(install.token("alice", Terms::default()).await);
    }
    let kept = tokens.pop().unwrap();

    let acknowledged = RefCell::new(0);
    let revoke = async |tokens: &[String]| {
        for token in tokens {
            until(async || install.revoke_presented(token, &client(1)).await.is_ok()).await;
            *acknowledged.borrow_mut() += 1;
        }
    };
    let fail_over = async {
        while *acknowledged.borrow() < 10 {
            tokio::task::yield_now().await;
        }
        primary.kill();
        assert_refused!(install.check_health().await, Unavailable);
        let problem = install.check_health().await.unwrap_err().to_string();
        assert!(problem.contains("host 1") && problem.contains("takes no writes"), "{problem}");
        standby.promote();
    };
    tokio::join!(revoke(&tokens[..20]), revoke(&tokens[20..]), fail_over);

    install.check_health().await.unwrap();
    for token in &tokens {
        assert!(!install.opens("chat", token).await);
    }
    assert!(install.opens("chat", &kept).await);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_server_that_comes_back_as_a_standby_is_reported_and_gives_only_backups() {
    let server = running();
    let install = install_at(&server.url()).await;
    let token = install.token("alice", Terms::default()).await;
    server.kill();
    server.write("standby.signal", "");
    server.start();
    until(async || install.check_health().await.is_err_and(|error| error.to_string().contains("standby"))).await;
    assert_refused!(install.lookup(&gate("chat"), &digest_of(&token)).await, Unavailable);
    assert!(install.backup(Vec::new()).await.unwrap() > 0);

    server.promote();
    until(async || install.revoke_presented(&token, &client(1)).await.is_ok()).await;
    assert!(!install.opens("chat", &token).await);
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn open_connections_leave_a_server_that_is_made_read_only() {
    let old = running();
    install_at(&old.url()).await.stop().await;
    let new = old.standby();
    let install = install_at(&url_of_both(&old, &new)).await;
    new.promote();
    old.set("default_transaction_read_only = on");
    old.reload();
    let read_only = "SELECT COUNT(*) FROM pg_settings WHERE name = 'default_transaction_read_only' AND setting = 'on'";
    until(async || Database::at(&old.url()).number(read_only).await == 1).await;
    let at_new = Database::at(&new.url());
    let is_written = async || {
        install.apply_gate(&gate("wiki"), Ok(rules("wiki"))).await.is_ok()
            && at_new.number("SELECT COUNT(*) FROM gates").await == 2
    };
    until(is_written).await;
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn sidecars_drop_their_grants_when_a_standby_that_lagged_takes_over() {
    let primary = running();
    let standby = primary.standby();
    let url = url_of_both(&primary, &standby);
    let install = install_at(&url).await;
    let (early, late) =
        (install.token("alice", Terms::default()).await, install.token("alice", Terms::default()).await);
    let has_table = "SELECT COUNT(*) FROM pg_tables WHERE tablename = 'credentials'";
    until(async || Database::at(&standby.url()).number(has_table).await == 1).await;
    until(async || Database::at(&standby.url()).number("SELECT COUNT(*) FROM credentials").await >= 2).await;
    standby.kill();
    install.revoke_presented(&early, &client(1)).await.unwrap();
    let (sidecar, _) = Sidecar::link(&install, None).await;
    primary.kill();
    standby.start();
    standby.promote();

    // It takes the number in the change log that the lost revocation had.
    until(async || install.revoke_presented(&late, &client(1)).await.is_ok()).await;
    let (_, opening) = Sidecar::link(&install, Some(&sidecar.cursor)).await;
    assert!(opening.contains(&Event::Flush), "{opening:?}");
    assert!(install.opens("chat", &early).await, "without synchronous replication, the revocation is lost");
}

#[wicket_timeout::test]
#[ignore = "needs PostgreSQL"]
async fn a_socket_and_a_ca_in_the_url_are_honoured() {
    let server = PostgresServer::new();
    let certificate = || rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let (own, other) = (certificate(), certificate());
    let ca = server.write("server.crt", &own.cert.pem());
    server.write("server.key", &own.signing_key.serialize_pem());
    let other_ca = server.write("other.crt", &other.cert.pem());
    server.set("ssl = on");
    server.start();

    let (socket, port) = (server.folder.path().display(), server.port);
    let with = |query: &str| format!("{}?{query}", server.url());
    for url in [
        format!("postgresql://wicket@/postgres?host={socket}&port={port}&sslmode=require"),
        with(&format!("sslmode=require&sslrootcert={}&channel_binding=prefer", ca.display())),
        with("sslmode=require"),
    ] {
        start(&url, keys(KEY, &[])).await.unwrap();
    }
    assert_refused!(Authority::new(&with("sslrootcert=/missing"), Settings::default()).map(drop), Invalid);
    for url in [
        with(&format!("sslmode=require&sslrootcert={}", other_ca.display())),
        with(&format!("sslmode=verify-full&sslrootcert={}", ca.display())),
        with("sslrootcert=system"),
    ] {
        let problem = problem_at(&url).await;
        assert!(problem.contains("certificate"), "{url}: {problem}");
    }
}
