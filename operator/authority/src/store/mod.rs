//! One store over SQLite and PostgreSQL. All SQL is here, and no statement or untyped row leaves it.
//!
//! Writes are serialised on both, as SQLite's must: a transaction that checks and then writes needs no further locking,
//! and the change log and the audit log are numbered in commit order.

#[macro_use]
mod statement;
#[macro_use]
mod row;

mod backup;
mod db;
mod error;
mod filters;
mod migrations;
mod notifications;
mod pools;
mod postgres_url;
mod primary;
mod tables;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::Timestamp;
use tokio::sync::{Mutex, Notify, OwnedMutexGuard};

pub(crate) use db::Db;
pub(crate) use filters::{CredentialFilter, SessionFilter};
pub(crate) use tables::{
    AttemptCount, CaBundle, ChangedProfile, Contact, CredentialWithMember, DueGrant, EPOCH, EarlierRequest,
    GrantHolder, HAS_HAD_WORKLOADS, IdentityMatch, NewAuditRecord, NewDeviceRequest, ReviewedToken, SetupTokenState,
    SigningKey, StoredCommunity, StoredGate, StoredHandOff, StoredMember, StoredSignIn, WorkloadClaim,
};

use self::db::with_timeout;
use self::pools::Pools;
use self::statement::Statement;
use crate::model::clock::Clock;
use crate::model::{Change, Error, Result};

/// Bulk work goes in batches of this many rows, so that other writes can run in between.
pub(crate) const BATCH: i64 = 200;

/// The PostgreSQL channel on which a commit wakes the other replicas.
const CHANNEL: &str = "wicket_changes";

/// A replica that freezes while it holds the write lock loses it. All of this is scoped to the transaction, for
/// PgBouncer.
const ACQUIRE_WRITE_LOCK: &str = "SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = '15s'; \
                                  DO 'BEGIN PERFORM pg_advisory_xact_lock(131269146125684); END'";

#[derive(Clone)]
pub(crate) struct Store {
    pools: Arc<Pools>,
    pub clock: Clock,
    /// Signalled when the change log may have grown.
    changed: Arc<Notify>,
    open: Arc<AtomicBool>,
    low_priority_turn: Arc<Mutex<()>>,
}

impl Store {
    pub fn new(url: &str) -> Result<Self> {
        let pools = Arc::new(Pools::new(url)?);
        let (clock, changed, open, low_priority_turn) = Default::default();
        Ok(Self { pools, clock, changed, open, low_priority_turn })
    }

    pub fn read(&self) -> Result<Db> {
        self.require_open()?;
        Ok(Db::reading(self.pools.clone(), self.clock.now()))
    }

    /// For several reads in a row, since taking a connection costs more round trips than a statement does. Take no other
    /// handle until [`Db::end_reading`].
    pub async fn read_on_one_connection(&self) -> Result<Db> {
        self.require_open()?;
        let transaction = with_timeout(self.pools.begin_read()).await?;
        Ok(Db::in_transaction(transaction, self.pools.is_postgres(), self.clock.now()))
    }

    /// For bookkeeping and bulk work. These wait among themselves, so that at most one is ahead of a revocation.
    pub async fn write_with_low_priority(&self) -> Result<Tx> {
        let turn = with_timeout(async { Ok::<_, Error>(self.low_priority_turn.clone().lock_owned().await) }).await?;
        Ok(Tx { _low_priority_turn: Some(turn), ..self.write().await? })
    }

    pub async fn write(&self) -> Result<Tx> {
        self.require_open()?;
        self.write_unopened().await
    }

    /// For migrating and unlocking, which come before everything else.
    pub async fn write_unopened(&self) -> Result<Tx> {
        let mut db = Db::in_transaction(
            with_timeout(self.pools.begin_write()).await?,
            self.pools.is_postgres(),
            self.clock.now(),
        );
        if self.pools.is_postgres() {
            db.run_script(ACQUIRE_WRITE_LOCK).await?;
        }
        db.now = self.clock.now();
        Ok(Tx { db, store: self.clone(), changes: Vec::new(), _low_priority_turn: None })
    }

    pub fn open(&self) {
        self.open.store(true, Ordering::Release);
    }

    fn require_open(&self) -> Result<()> {
        if self.open.load(Ordering::Acquire) {
            Ok(())
        } else {
            Err(Error::Unavailable("the database has not been reached yet".to_owned()))
        }
    }

    pub async fn close(&self) {
        self.pools.close().await;
    }

    pub async fn synchronise_clock(&self) -> Result<()> {
        if self.pools.is_postgres() {
            let now = sql!("SELECT (extract(epoch FROM clock_timestamp()) * 1000)::BIGINT AS now");
            self.clock.follow(self.read()?.one(now).await?.get::<Timestamp>("now")?);
        }
        Ok(())
    }
}

/// A write transaction. Dropping it rolls back. Every other write waits for it, so do nothing slow while it is open.
pub(crate) struct Tx {
    db: Db,
    store: Store,
    changes: Vec<Change>,
    _low_priority_turn: Option<OwnedMutexGuard<()>>,
}

impl Tx {
    /// Tells every replica and sidecar, if and when this commits.
    pub fn announce(&mut self, change: Change) {
        self.changes.push(change);
    }

    pub async fn commit(mut self) -> Result<()> {
        let changes = std::mem::take(&mut self.changes);
        for change in &changes {
            self.append_change(change).await?;
        }
        if !changes.is_empty() && self.store.pools.is_postgres() {
            self.run(sql!(format!("NOTIFY {CHANNEL}"))).await?;
        }
        self.db.commit().await?;
        if !changes.is_empty() {
            self.store.changed.notify_one();
        }
        Ok(())
    }

    /// Returns the number of rows that it changed.
    async fn run(&mut self, statement: Statement) -> Result<u64> {
        self.db.execute(statement).await
    }
}

impl Deref for Tx {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}

impl DerefMut for Tx {
    fn deref_mut(&mut self) -> &mut Db {
        &mut self.db
    }
}

#[cfg(test)]
mod tests {
    use futures_util::StreamExt;
    use futures_util::stream::FuturesUnordered;

    use super::*;

    #[wicket_timeout::test]
    async fn a_write_waits_for_at_most_one_of_low_priority() {
        let store = Store::new("sqlite::memory:?cache=private").expect("the URL is valid");
        store.open();
        let under_way = store.write().await.expect("it opens");
        let write = async |is_low: bool| {
            let tx = if is_low { store.write_with_low_priority().await } else { store.write().await };
            tx.expect("it opens").commit().await.expect("it commits");
            is_low
        };
        let mut waiting = FuturesUnordered::new();
        for is_low in [true, true, true, true, false] {
            waiting.push(write(is_low));
            assert!(futures_util::poll!(waiting.next()).is_pending());
        }
        drop(under_way);
        assert_eq!(waiting.collect::<Vec<_>>().await, [true, false, true, true, true]);
    }
}
