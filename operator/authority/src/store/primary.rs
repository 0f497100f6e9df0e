//! Finds the PostgreSQL server that takes writes.
//!
//! No other is read from either: a standby may not have heard of a revocation.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use secrecy::ExposeSecret;
use sqlx::any::AnyConnectOptions;
use sqlx::{AnyConnection, ConnectOptions, Connection, Executor, Row};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::postgres_url::{PostgresUrl, TlsDefaults};
use crate::model::{Error, Result};

const IS_READ_ONLY: &str = "SELECT pg_is_in_recovery() OR current_setting('transaction_read_only') = 'on'";
const READ_ONLY: &str = "the database takes no writes: it is a standby, or is set to be read-only";

struct Server {
    name: String,
    options: AnyConnectOptions,
}

pub(super) struct Primary {
    servers: Vec<Server>,
    connect_timeout: Duration,
    /// The index of the server that took writes when last asked.
    current: AtomicUsize,
    is_lost: AtomicBool,
    /// When the last search that failed ended, and why. It is locked during a search.
    last_failure: Mutex<Option<(Instant, String)>>,
}

impl Primary {
    pub fn new(url: &str) -> Result<Self> {
        let PostgresUrl { hosts, connect_timeout, root_certificate, ignored } =
            PostgresUrl::parse(url, &TlsDefaults::from_environment())?;
        // sqlx would name neither the parameter nor the file. It also takes the certificate itself.
        if let Some(file) = root_certificate.filter(|given| !given.contains("-----BEGIN"))
            && let Err(error) = std::fs::File::open(&file)
        {
            return Err(Error::Invalid(format!("the database URL's sslrootcert, {file}, cannot be read: {error}")));
        }
        for parameter in ignored {
            tracing::warn!(parameter, "the database URL has a parameter that Wicket cannot honour, so it is ignored");
        }
        let unreadable = |error: sqlx::Error| Error::Invalid(format!("the database URL cannot be read: {error}"));
        let mut servers = Vec::new();
        for host in hosts {
            let url = host.url.expose_secret();
            url.parse::<sqlx::postgres::PgConnectOptions>().map_err(unreadable)?;
            servers.push(Server { name: host.name, options: url.parse().map_err(unreadable)? });
        }
        Ok(Self { servers, connect_timeout, current: 0.into(), is_lost: true.into(), last_failure: Mutex::default() })
    }

    pub fn options(&self) -> &AnyConnectOptions {
        &self.servers[self.current.load(Ordering::Acquire)].options
    }

    /// Makes the next caller of [`Self::find`] search.
    pub fn mark_lost(&self) {
        self.is_lost.store(true, Ordering::Release);
    }

    /// Whether a pooled connection is still to a server that takes writes.
    pub async fn verify(&self, connection: &mut AnyConnection) -> sqlx::Result<bool> {
        let is_primary = takes_writes(connection).await?;
        if !is_primary {
            self.mark_lost();
        }
        Ok(is_primary)
    }

    /// If the primary is lost, asks each server in turn. Those who wait for a search share its outcome.
    pub async fn find(&self, on_found: impl FnOnce(&AnyConnectOptions)) -> Result<()> {
        let is_lost = || self.is_lost.load(Ordering::Acquire);
        if !is_lost() {
            return Ok(());
        }
        let arrived = Instant::now();
        let mut last_failure = self.last_failure.lock().await;
        if !is_lost() {
            return Ok(());
        }
        if let Some((_, problem)) = last_failure.as_ref().filter(|(ended, _)| *ended > arrived) {
            return Err(Error::Unavailable(problem.clone()));
        }
        let index = self.search().await.map_err(|problem| {
            *last_failure = Some((Instant::now(), problem.clone()));
            Error::Unavailable(problem)
        })?;
        if self.current.swap(index, Ordering::AcqRel) != index {
            tracing::info!(host = self.servers[index].name, "using the database server that takes writes");
        }
        on_found(self.options());
        self.is_lost.store(false, Ordering::Release);
        Ok(())
    }

    /// For a backup, which a standby can give if no primary answers.
    pub async fn connect_to_any(&self) -> Result<AnyConnection> {
        let problem = match self.search().await {
            Ok(index) => return self.within_timeout(self.servers[index].options.connect()).await,
            Err(problem) => problem,
        };
        for server in &self.servers {
            if let Ok(connection) = self.within_timeout(server.options.connect()).await {
                return Ok(connection);
            }
        }
        Err(Error::Unavailable(problem))
    }

    /// The index of the primary, or what is wrong with each server.
    async fn search(&self) -> Result<usize, String> {
        let first = self.current.load(Ordering::Acquire);
        let mut problems = Vec::new();
        for index in (first..self.servers.len()).chain(0..first) {
            let probe = async {
                let mut connection = self.servers[index].options.connect().await?;
                let is_primary = takes_writes(&mut connection).await?;
                connection.close().await.map(|()| is_primary)
            };
            let problem = match self.within_timeout(probe).await {
                Ok(true) => return Ok(index),
                Ok(false) => READ_ONLY.to_owned(),
                Err(error) => error.to_string(),
            };
            // `/health` shows this to anyone, so a host has its place in the URL rather than its name.
            problems.push(if self.servers.len() == 1 { problem } else { format!("host {}: {problem}", index + 1) });
        }
        Err(problems.join("; "))
    }

    async fn within_timeout<T>(&self, work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        Ok(timeout(self.connect_timeout, work).await.unwrap_or(Err(sqlx::Error::PoolTimedOut))?)
    }
}

async fn takes_writes(connection: &mut AnyConnection) -> sqlx::Result<bool> {
    connection.fetch_one(IS_READ_ONLY).await?.try_get(0).map(|is_read_only: bool| !is_read_only)
}
