//! The connection pools: one for reading, and a single connection for writing.

use std::sync::Arc;
use std::time::Duration;

use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{Any, AnyConnection, AnyPool, ConnectOptions, Connection, Executor, Transaction};

use super::primary::Primary;
use crate::model::{Error, Result};

/// With the writer and the listener, a replica holds at most 8 connections, however many pods it serves.
const READERS: u32 = 6;

const PING_TIMEOUT: Duration = Duration::from_secs(3);

const SQLITE_SETTINGS: &str = "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";

pub(super) struct Pools {
    pub readers: AnyPool,
    writer: AnyPool,
    /// Absent on SQLite.
    pub primary: Option<Arc<Primary>>,
}

impl Pools {
    pub fn new(url: &str) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let url = url.trim();
        let (options, primary) = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                let primary = Primary::new(url)?;
                (primary.options().clone(), Some(Arc::new(primary)))
            }
            Some(("sqlite", _)) => {
                let url = if url.contains('?') { url.to_owned() } else { format!("{url}?mode=rwc") };
                let unreadable = |error| Error::Invalid(format!("the database URL cannot be read: {error}"));
                (url.parse::<AnyConnectOptions>().map_err(unreadable)?, None)
            }
            _ => return Err(Error::Invalid("the database URL must start with postgres:// or sqlite://".to_owned())),
        };
        let pool = |size: u32, wait: Duration| {
            pool_options(primary.as_ref())
                .max_connections(size)
                .acquire_timeout(wait)
                .connect_lazy_with(options.clone())
        };
        Ok(Self { readers: pool(READERS, Duration::from_secs(3)), writer: pool(1, Duration::from_secs(10)), primary })
    }

    pub fn is_postgres(&self) -> bool {
        self.primary.is_some()
    }

    pub async fn begin_read(&self) -> Result<Transaction<'static, Any>> {
        self.begin(&self.readers, "BEGIN").await
    }

    pub async fn begin_write(&self) -> Result<Transaction<'static, Any>> {
        self.begin(&self.writer, if self.is_postgres() { "BEGIN" } else { "BEGIN IMMEDIATE" }).await
    }

    async fn begin(&self, pool: &AnyPool, statement: &'static str) -> Result<Transaction<'static, Any>> {
        let Some(primary) = &self.primary else { return Ok(pool.begin_with(statement).await?) };
        let point_pools_at = |options: &AnyConnectOptions| {
            self.readers.set_connect_options(options.clone());
            self.writer.set_connect_options(options.clone());
        };
        primary.find(point_pools_at).await?;
        Ok(pool.begin_with(statement).await.inspect_err(|_| primary.mark_lost())?)
    }

    pub async fn connect_for_backup(&self) -> Result<AnyConnection> {
        match &self.primary {
            Some(primary) => primary.connect_to_any().await,
            None => {
                let mut connection = self.readers.connect_options().connect().await?;
                connection.execute(SQLITE_SETTINGS).await?;
                Ok(connection)
            }
        }
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

fn pool_options(primary: Option<&Arc<Primary>>) -> AnyPoolOptions {
    let options = AnyPoolOptions::new()
        .idle_timeout(Duration::from_secs(60))
        .test_before_acquire(false)
        // The pool's own check has no time limit, so a connection that has gone silent would keep its place for good.
        .after_release(|connection, _| {
            Box::pin(async move {
                let answered = tokio::time::timeout(PING_TIMEOUT, connection.ping()).await;
                answered.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map(|()| true)
            })
        });
    let Some(primary) = primary else {
        return options
            .after_connect(|connection, _| Box::pin(async { connection.execute(SQLITE_SETTINGS).await.map(drop) }));
    };
    let (for_new, for_idle) = (primary.clone(), primary.clone());
    options
        .after_connect(move |connection, _| {
            let primary = for_new.clone();
            let refusal = || sqlx::Error::Protocol("the database takes no writes".to_owned());
            Box::pin(async move { primary.verify(connection).await?.then_some(()).ok_or_else(refusal) })
        })
        // This also serves as the ping.
        .before_acquire(move |connection, _| {
            let primary = for_idle.clone();
            Box::pin(async move { primary.verify(connection).await })
        })
}
