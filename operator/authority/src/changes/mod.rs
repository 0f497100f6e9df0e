//! The change log, which carries revocations to every replica and on to its sidecars.

mod follow;
mod watch;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;
use wicket_link::GateKey;

use crate::store::Db;
use crate::{Authority, Result};

/// Names one history of the change log. A restored database starts another.
pub(crate) const EPOCH: &str = "epoch";
/// Past this many, dropping every grant is cheaper than catching up.
const MAX_BACKLOG: i64 = 5000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub enum Change {
    /// `member` is the Member's id.
    Revoked {
        credential: String,
        member: String,
    },
    Member {
        id: String,
    },
    /// `regrant` says that grants made under the old rules no longer hold.
    Gate {
        gate: GateKey,
        regrant: bool,
    },
    /// A request, as `namespace/name`, moved to another phase.
    Enrollment {
        request: String,
    },
    /// An invite was used.
    Invite {
        name: String,
    },
    /// Also stands for changes that were missed, or written by a newer version.
    #[serde(other)]
    Everything,
}

/// A place in the change log.
#[derive(Clone, Debug, Default, PartialEq)]
struct Cursor {
    epoch: String,
    seq: i64,
}

/// What happened between two places. An empty one shows that the database still answers.
#[derive(Debug)]
struct Batch {
    from: Cursor,
    to: Cursor,
    changes: Vec<Change>,
}

#[derive(Clone)]
pub(crate) struct Feed(broadcast::Sender<Arc<Batch>>);

impl Default for Feed {
    fn default() -> Self {
        Self(broadcast::Sender::new(256))
    }
}

/// Changes from now on, whichever replica makes them.
pub struct Changes(broadcast::Receiver<Arc<Batch>>);

impl Authority {
    pub fn changes(&self) -> Changes {
        Changes(self.feed.0.subscribe())
    }
}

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

impl Db {
    async fn changes_since(&mut self, from: &Cursor) -> Result<Batch> {
        let head = "SELECT value, (SELECT COALESCE(MAX(seq), 0) FROM changes) AS seq FROM installation WHERE name = $1";
        let head = self.one(sql!(head, EPOCH)).await?;
        let to = Cursor { epoch: head.get("value")?, seq: head.get("seq")? };
        let missed = to.seq.saturating_sub(from.seq);
        let mut changes = vec![Change::Everything];
        if to == *from {
            changes.clear();
        } else if to.epoch == from.epoch && (1..=MAX_BACKLOG).contains(&missed) {
            let select = "SELECT change FROM changes WHERE seq > $1 AND seq <= $2 ORDER BY seq";
            let rows = self.all(sql!(select, from.seq, to.seq)).await?;
            // Fewer means that some have been pruned.
            if rows.len() as i64 == missed {
                changes = rows.iter().map(|row| row.json("change").unwrap_or(Change::Everything)).collect();
            }
        }
        Ok(Batch { from: from.clone(), to, changes })
    }
}
