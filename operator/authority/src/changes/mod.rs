//! The change log, which carries revocations to every replica and on to its sidecars.

mod follow;

use std::sync::Arc;

use tokio::sync::broadcast;

use crate::model::{Change, Cursor, Result};
use crate::store::Db;

/// Past this many, dropping every grant is cheaper than catching up.
const MAX_BACKLOG: i64 = 5000;

/// What happened between two positions. An empty one shows that the database still answers.
#[derive(Debug)]
pub(crate) struct Batch {
    pub from: Cursor,
    pub to: Cursor,
    pub changes: Vec<Change>,
}

/// Broadcasts what this replica reads from the log.
#[derive(Clone)]
pub(crate) struct Feed(broadcast::Sender<Arc<Batch>>);

impl Default for Feed {
    fn default() -> Self {
        Self(broadcast::Sender::new(256))
    }
}

impl Feed {
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Batch>> {
        self.0.subscribe()
    }

    pub fn changes(&self) -> Changes {
        Changes(self.subscribe())
    }
}

/// Changes from now on, whichever replica makes them.
pub struct Changes(broadcast::Receiver<Arc<Batch>>);

impl Changes {
    pub async fn next(&mut self) -> Vec<Change> {
        loop {
            match self.0.recv().await {
                Ok(batch) if batch.changes.is_empty() => {}
                Ok(batch) => return batch.changes.clone(),
                Err(broadcast::error::RecvError::Lagged(_)) => return vec![Change::Everything],
                Err(broadcast::error::RecvError::Closed) => std::future::pending().await,
            }
        }
    }
}

/// Reads the log from `from` to its end. If some of that cannot be read, the batch says that everything has changed.
pub(crate) async fn changes_since(db: &mut Db, from: &Cursor) -> Result<Batch> {
    let to = db.change_log_head().await?;
    let missed = to.seq.saturating_sub(from.seq);
    let changes = if to == *from {
        Vec::new()
    } else if to.epoch == from.epoch && (1..=MAX_BACKLOG).contains(&missed) {
        let stored = db.changes_between(from.seq, to.seq).await?;
        let some_were_pruned = stored.len() as i64 != missed;
        if some_were_pruned { vec![Change::Everything] } else { stored }
    } else {
        vec![Change::Everything]
    };
    Ok(Batch { from: from.clone(), to, changes })
}
