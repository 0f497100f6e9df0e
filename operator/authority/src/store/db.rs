//! Runs statements, each with a time limit.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use sqlx::any::AnyArguments;
use sqlx::query::Query;
use sqlx::{Any, AssertSqlSafe, Executor, Transaction};

use super::pools::Pools;
use super::row::Row;
use super::statement::{Statement, Value};
use crate::model::{Error, Result};

/// A connection whose packets are dropped would otherwise be waited on for many minutes.
const TIMEOUT: Duration = Duration::from_secs(20);

/// Runs statements, inside a transaction or not.
pub(crate) struct Db {
    handle: Handle,
    pub(super) is_postgres: bool,
    /// The time of everything done through this handle.
    pub now: Timestamp,
}

enum Handle {
    Pool(Arc<Pools>),
    Transaction(Transaction<'static, Any>),
}

impl Db {
    pub(super) fn reading(pools: Arc<Pools>, now: Timestamp) -> Self {
        Self { is_postgres: pools.is_postgres(), handle: Handle::Pool(pools), now }
    }

    pub(super) fn in_transaction(transaction: Transaction<'static, Any>, is_postgres: bool, now: Timestamp) -> Self {
        Self { handle: Handle::Transaction(transaction), is_postgres, now }
    }

    pub(super) async fn all(&mut self, statement: Statement) -> Result<Vec<Row>> {
        let rows = match &mut self.handle {
            // sqlx sends a statement and its values in two steps, and only a transaction keeps a pooler from
            // separating them.
            Handle::Pool(pools) if self.is_postgres => {
                let read = Box::pin(async {
                    let mut transaction = pools.begin_read().await?;
                    let rows = transaction.fetch_all(query(statement)).await?;
                    transaction.commit().await?;
                    Ok::<_, Error>(rows)
                });
                with_timeout(read).await?
            }
            Handle::Pool(pools) => with_timeout(pools.readers.fetch_all(query(statement))).await?,
            Handle::Transaction(transaction) => with_timeout(transaction.fetch_all(query(statement))).await?,
        };
        Ok(rows.into_iter().map(Row).collect())
    }

    pub(super) async fn optional(&mut self, statement: Statement) -> Result<Option<Row>> {
        Ok(self.all(statement).await?.into_iter().next())
    }

    pub(super) async fn one(&mut self, statement: Statement) -> Result<Row> {
        self.optional(statement).await?.ok_or_else(|| Error::Internal("a query gave no row".to_owned()))
    }

    /// Returns the number of rows that it changed.
    pub(super) async fn execute(&mut self, statement: Statement) -> Result<u64> {
        Ok(with_timeout(self.transaction()?.execute(query(statement))).await?.rows_affected())
    }

    pub(super) async fn run_script(&mut self, script: &'static str) -> Result<()> {
        with_timeout(self.transaction()?.execute(script)).await.map(drop)
    }

    pub async fn end_reading(self) -> Result<()> {
        self.commit().await
    }

    pub(super) async fn commit(self) -> Result<()> {
        match self.handle {
            Handle::Pool(_) => Ok(()),
            Handle::Transaction(transaction) => with_timeout(transaction.commit()).await,
        }
    }

    fn transaction(&mut self) -> Result<&mut Transaction<'static, Any>> {
        match &mut self.handle {
            Handle::Transaction(transaction) => Ok(transaction),
            _ => Err(Error::Internal("a write was tried outside a transaction".to_owned())),
        }
    }
}

/// No statement stays prepared: behind a pooler their names collide, and each would fail from the moment that a newer
/// version adds a column to its table.
pub(super) fn query(statement: Statement) -> Query<'static, Any, AnyArguments> {
    let unnamed = sqlx::query(AssertSqlSafe(statement.text)).persistent(false);
    statement.params.into_iter().fold(unnamed, |query, value| match value {
        Value::Text(text) => query.bind(text),
        Value::Integer(integer) => query.bind(integer),
    })
}

pub(super) async fn with_timeout<T, E: Into<Error>>(work: impl Future<Output = Result<T, E>>) -> Result<T> {
    match tokio::time::timeout(TIMEOUT, work).await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(Error::Unavailable("the database does not answer".to_owned())),
    }
}
