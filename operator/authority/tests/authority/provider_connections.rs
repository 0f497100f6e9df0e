//! Connections to a provider that closes idle ones.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use wicket_authority::*;
use wicket_authority_testing::*;

/// The shortest idle timeout of a common server, which is Gunicorn's.
const SERVER_IDLE_TIMEOUT: Duration = Duration::from_secs(2);

/// Once notified, each open connection closes at the worst moment: as its next request arrives.
async fn provider_with_idle_timeout(timed_out: Arc<Notify>, clock: &Clock) -> MockProvider {
    let (front, back) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let mock = MockProvider::at(&format!("http://{}", front.local_addr().unwrap()), ProviderKind::Oidc, clock);
    let server_address = back.local_addr().unwrap();
    tokio::spawn(axum::serve(back, mock.router()).into_future());
    tokio::spawn(async move {
        while let Ok((mut client, _)) = front.accept().await {
            let timed_out = timed_out.clone();
            tokio::spawn(async move {
                let mut server = TcpStream::connect(server_address).await.unwrap();
                tokio::select! {
                    _ = copy_bidirectional(&mut client, &mut server) => {}
                    () = timed_out.notified() => drop(client.read_u8().await),
                }
            });
        }
    });
    mock
}

#[wicket_timeout::test]
async fn a_sign_in_does_not_use_a_connection_that_the_provider_is_closing() {
    let (install, timed_out) = (Install::new().await, Arc::new(Notify::new()));
    install.set_identity("alice", serde_json::json!({"subject": "1"})).await;
    let mock = provider_with_idle_timeout(timed_out.clone(), install.clock()).await;
    assert_eq!(install.declare_provider(&mock, |_| {}).await, None);

    timed_out.notify_waiters();
    tokio::time::sleep(SERVER_IDLE_TIMEOUT).await;
    assert!(install.is_live(&install.sign_in(&mock, "1").await).await);
}
