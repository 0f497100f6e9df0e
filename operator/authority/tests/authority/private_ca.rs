use std::net::SocketAddr;
use std::process::Command;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::crypto::CryptoProvider;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use wicket_authority::*;
use wicket_authority_testing::*;

struct TlsListener(TcpListener, TlsAcceptor);

impl axum::serve::Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let (stream, peer) = self.0.accept().await.unwrap();
            if let Ok(stream) = self.1.accept(stream).await {
                return (stream, peer);
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

/// An issuer under a root of its own, and that root as PEM.
async fn issuer_under(root_name: &str, clock: &Clock) -> (MockProvider, String) {
    let mut root = CertificateParams::default();
    root.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    root.distinguished_name.push(DnType::CommonName, root_name);
    let root = CertifiedIssuer::self_signed(root, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &root).unwrap();
    let config = rustls::ServerConfig::builder_with_provider(CryptoProvider::get_default().unwrap().clone());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![leaf.der().clone()], key.serialize_der().try_into().unwrap()).unwrap();

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mock = MockProvider::at(&format!("https://{}", listener.local_addr().unwrap()), ProviderKind::Oidc, clock);
    tokio::spawn(axum::serve(TlsListener(listener, Arc::new(config).into()), mock.router()).into_future());
    (mock, root.pem())
}

#[wicket_timeout::test]
async fn a_bundle_covers_every_call_and_a_bad_one_is_a_fault() {
    let install = Install::new().await;
    install.set_identity("alice", serde_json::json!({"subject": "1"})).await;
    let ((mock, root), (_, unrelated)) =
        (issuer_under("private", install.clock()).await, issuer_under("unrelated", install.clock()).await);
    let trust = |bundle: Option<String>| install.declare_provider(&mock, |provider| provider.ca_bundle = bundle);
    assert!(trust(None).await.unwrap().contains("UnknownIssuer"));
    assert!(trust(Some("not PEM".into())).await.unwrap().contains("CA bundle"));

    assert_eq!(trust(Some(unrelated + &root)).await, None);
    mock.state().id_token = serde_json::json!({"groups": null});
    install.sign_in(&mock, "1").await;
    assert_eq!(mock.requests_for("/userinfo"), 1);
}

/// The system's roots are named by the environment, so the test runs again in a process that has its own.
#[cfg(target_os = "linux")]
#[wicket_timeout::test]
async fn a_bundle_adds_to_the_systems_roots() {
    let Ok(system_roots) = std::env::var("WICKET_TEST_ROOTS") else {
        let roots = tempfile::NamedTempFile::new().unwrap();
        let mut again = Command::new(std::env::current_exe().unwrap());
        again.args(["--exact", "private_ca::a_bundle_adds_to_the_systems_roots"]);
        let output = again.env("WICKET_TEST_ROOTS", roots.path()).env("SSL_CERT_FILE", roots.path()).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        return assert!(report.contains("ok. 1 passed"), "{report}");
    };
    let install = Install::new().await;
    let ((mock, root), (_, private)) =
        (issuer_under("system", install.clock()).await, issuer_under("private", install.clock()).await);
    std::fs::write(system_roots, root).unwrap();
    assert_eq!(install.declare_provider(&mock, |provider| provider.ca_bundle = Some(private)).await, None);
}
