//! TLS from a mounted Secret, read again when it changes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::util::{Throttle, clock, secret};

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Read(PathBuf, std::io::Error),
    #[error("{0} is not valid PEM: {1}")]
    Pem(&'static str, pem::Error),
    #[error("tls.crt and tls.key cannot be used: {0}")]
    Unusable(#[from] rustls::Error),
}

pub struct Tls {
    directory: PathBuf,
    reload_throttle: Throttle,
    /// The files as last seen, and the last good configuration.
    loaded: Mutex<(Files, Arc<ServerConfig>)>,
}

#[derive(PartialEq)]
struct Files {
    chain: Vec<u8>,
    key: Vec<u8>,
}

impl Tls {
    /// `directory` holds `tls.crt` and `tls.key`.
    pub fn from_dir(directory: &Path) -> Result<Self, TlsError> {
        let files = Files::read(directory)?;
        let config = files.configure()?;
        Ok(Self {
            directory: directory.to_owned(),
            reload_throttle: Throttle::default(),
            loaded: Mutex::new((files, config)),
        })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        if self.reload_throttle.is_due(clock::unix_seconds(), 1)
            && let Err(error) = self.reload()
        {
            tracing::error!(%error, "keeping the last good certificate");
        }
        self.loaded.lock().1.clone().into()
    }

    fn reload(&self) -> Result<(), TlsError> {
        let files = Files::read(&self.directory)?;
        let (seen, config) = &mut *self.loaded.lock();
        if files != *seen {
            *seen = files;
            *config = seen.configure()?;
            tracing::info!("loaded a new certificate");
        }
        Ok(())
    }
}

impl Files {
    fn read(directory: &Path) -> Result<Self, TlsError> {
        let read =
            |name| std::fs::read(directory.join(name)).map_err(|error| TlsError::Read(directory.join(name), error));
        Ok(Self { chain: read("tls.crt")?, key: read("tls.key")? })
    }

    fn configure(&self) -> Result<Arc<ServerConfig>, TlsError> {
        let chain: Result<_, _> = CertificateDer::pem_slice_iter(&self.chain).collect();
        let chain = chain.map_err(|error| TlsError::Pem("tls.crt", error))?;
        let key = PrivateKeyDer::from_pem_slice(&self.key).map_err(|error| TlsError::Pem("tls.key", error))?;
        let mut config = ServerConfig::builder_with_provider(secret::tls_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}
