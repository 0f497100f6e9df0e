//! Opens the connection pools.

use std::sync::Arc;
use std::time::Duration;

use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, Connection, Executor};

use super::Store;
use crate::model::clock::Clock;
use crate::model::{Error, Result};

/// With the writer and the listener, a replica holds at most 8 connections, however many pods it serves.
const READERS: u32 = 6;

const PING_TIMEOUT: Duration = Duration::from_secs(3);

const SQLITE_SETTINGS: &str = "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";

impl Store {
    pub fn new(url: &str) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let url = url.trim();
        let postgres = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => true,
            Some(("sqlite", _)) => false,
            _ => return Err(Error::Invalid("the database URL must start with postgres:// or sqlite://".to_owned())),
        };
        let url = if postgres || url.contains('?') { url.to_owned() } else { format!("{url}?mode=rwc") };
        Ok(Self {
            readers: pool(&url, postgres, READERS, Duration::from_secs(3))?,
            writer: pool(&url, postgres, 1, Duration::from_secs(10))?,
            postgres_url: postgres.then(|| Arc::new(url.into())),
            clock: Clock::default(),
            changed: Arc::default(),
            open: Arc::default(),
        })
    }
}

fn pool(url: &str, postgres: bool, size: u32, acquire_timeout: Duration) -> Result<AnyPool> {
    AnyPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(acquire_timeout)
        .idle_timeout(Duration::from_secs(60))
        .test_before_acquire(postgres)
        .after_connect(move |connection, _| {
            Box::pin(async move {
                if !postgres {
                    connection.execute(SQLITE_SETTINGS).await?;
                }
                Ok(())
            })
        })
        // The pool's own check has no time limit, so a connection that has gone silent would keep its place for good.
        .after_release(|connection, _| {
            Box::pin(async move {
                let answered = tokio::time::timeout(PING_TIMEOUT, connection.ping()).await;
                answered.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map(|()| true)
            })
        })
        .connect_lazy(url)
        .map_err(|error| Error::Invalid(format!("the database URL cannot be read: {error}")))
}
