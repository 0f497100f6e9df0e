use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use http::{HeaderValue, Uri};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::util::{Io, secret};

type Connector = Box<dyn Fn() -> BoxFuture<'static, io::Result<Box<dyn Io>>> + Send + Sync>;

/// How to reach the operator, and how to prove who this sidecar is.
pub struct Operator {
    pub(super) authority: String,
    pub(super) connect: Connector,
    token: Box<dyn Fn() -> io::Result<String> + Send + Sync>,
}

impl Operator {
    /// An operator behind any byte stream, such as a pipe within one process.
    pub fn new<F, S>(token: impl Into<String>, connect: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let token = token.into();
        Self {
            authority: "operator".to_owned(),
            connect: Box::new(move || connect().map_ok(|stream| Box::new(stream) as Box<dyn Io>).boxed()),
            token: Box::new(move || Ok(token.clone())),
        }
    }

    /// An operator at an `https` address. Both files are read on each use, since both rotate under a running pod.
    pub fn over_tls(url: &str, roots: PathBuf, token: PathBuf) -> io::Result<Self> {
        let invalid = || io::Error::other(format!("{url:?} is not an address such as https://wicket.wicket.svc:8443"));
        let uri: Uri = url.parse().map_err(|_| invalid())?;
        let authority = uri.authority().filter(|_| uri.scheme_str() == Some("https")).ok_or_else(invalid)?;
        let name = ServerName::try_from(authority.host().trim_matches(['[', ']']).to_owned()).map_err(|_| invalid())?;
        let port = authority.port_u16().unwrap_or(443);
        Ok(Self {
            authority: authority.to_string(),
            connect: Box::new(move || connect_tls(name.clone(), port, roots.clone()).boxed()),
            token: Box::new(move || std::fs::read_to_string(&token).map_err(|error| file_error(&token, error))),
        })
    }

    pub(super) fn authorization_header(&self) -> io::Result<HeaderValue> {
        let mut value =
            HeaderValue::try_from(format!("Bearer {}", (self.token)()?.trim())).map_err(io::Error::other)?;
        value.set_sensitive(true);
        Ok(value)
    }
}

async fn connect_tls(name: ServerName<'static>, port: u16, roots: PathBuf) -> io::Result<Box<dyn Io>> {
    let mut store = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(&roots).map_err(|error| file_error(&roots, error))? {
        store
            .add(certificate.map_err(|error| file_error(&roots, error))?)
            .map_err(|error| file_error(&roots, error))?;
    }
    let mut config = ClientConfig::builder_with_provider(secret::tls_provider())
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_root_certificates(store)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".to_vec()];
    let stream = TcpStream::connect((name.to_str().as_ref(), port)).await?;
    stream.set_nodelay(true)?;
    Ok(Box::new(TlsConnector::from(Arc::new(config)).connect(name, stream).await?))
}

fn file_error(file: &Path, error: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("{}: {error}", file.display()))
}
