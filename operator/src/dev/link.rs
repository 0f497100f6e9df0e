//! The link without a cluster: an in-memory pipe for the proxies in this process, and optionally TLS for separate
//! sidecars.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use axum::Router;
use secrecy::{ExposeSecret, SecretString};
use tokio_util::sync::CancellationToken;
use wicket_authority::{Authority, EncryptionKeys, Error, digest_of};
use wicket_controller::folder::write_atomically;
use wicket_controller::{Certificates, Error as ControllerError, server_config};
use wicket_link::GateKey;
use wicket_portal::link::Peers;
use wicket_sidecar::Operator;

use crate::server::{self, Server, bind, serve_connection};

const PIPE_BYTES: usize = 64 * 1024;

pub struct Link {
    router: Router,
    tokens: Arc<Tokens>,
    /// The folder in which separate sidecars find the CA and their tokens.
    folder: Option<PathBuf>,
}

/// A random token for each Gate, which lasts as long as the process.
#[derive(Default)]
struct Tokens(Mutex<HashMap<GateKey, SecretString>>);

impl Tokens {
    fn lock(&self) -> MutexGuard<'_, HashMap<GateKey, SecretString>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[async_trait]
impl Peers for Tokens {
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error> {
        let expected = self.lock().get(gate).map(|token| digest_of(token.expose_secret()));
        if expected != Some(digest_of(token)) {
            return Err(Error::Unauthenticated(format!("that is not the token of the Gate {gate}")));
        }
        Ok(())
    }
}

impl Link {
    pub fn new(authority: &Authority, metrics: &wicket_portal::Metrics) -> Self {
        let tokens = Arc::new(Tokens::default());
        Self { router: server::link(authority, tokens.clone(), metrics), tokens, folder: None }
    }

    pub fn serve(&mut self, server: &Server, address: SocketAddr, data: &Path) -> Result<()> {
        let mut certificates = Certificates::default();
        let names = ["localhost".to_owned(), Ipv4Addr::LOCALHOST.to_string(), address.ip().to_string()];
        certificates.renew(&names, jiff::Timestamp::now(), Duration::ZERO, false)?;
        let folder = self.folder.insert(data.join("link"));
        write_atomically(&folder.join("ca.crt"), &certificates.roots())?;
        let config = server_config(&certificates)?;
        server.serve_tls(bind(address)?, self.router.clone(), move || Some(config.clone()));
        Ok(())
    }

    /// Issues the Gate's token, and returns the connection by which a proxy in this process reaches the link.
    pub fn connect(&self, gate: &GateKey) -> Result<Operator, ControllerError> {
        let token = self.tokens.lock().entry(gate.clone()).or_insert_with(EncryptionKeys::generate).clone();
        if let Some(folder) = &self.folder {
            write_atomically(&folder.join(&gate.namespace).join(&gate.name).join("token"), token.expose_secret())?;
        }
        let router = self.router.clone();
        Ok(Operator::new(token.expose_secret(), move || {
            let (sidecar_end, operator_end) = tokio::io::duplex(PIPE_BYTES);
            tokio::spawn(serve_connection(
                operator_end,
                (Ipv4Addr::LOCALHOST, 0).into(),
                router.clone(),
                CancellationToken::new(),
            ));
            std::future::ready(Ok(sidecar_end))
        }))
    }
}
