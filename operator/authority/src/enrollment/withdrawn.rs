//! kubectl approves by name, so a request that is deleted and applied again could be approved unseen.
//! What a deleted request asked for is kept a while, to tell whether its successor asks for more.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use wicket_link::Role;

use crate::clock::HOUR;
use crate::store::{Json, Row, Tx};
use crate::{Authority, Result, Terms};

const KEPT: Duration = HOUR;
/// Of `enrollments`: those that an approver may have in mind, given the time `$1` before which they are forgotten.
/// A decided one counts too, since its requester may have denied it.
const RECENTLY_WAITING: &str =
    "(phase = 'Pending' OR (device_digest IS NULL AND (finished_at IS NULL OR finished_at > $1)))";
/// Past this many names, one row stands for every name in the namespace.
const MAX_PER_NAMESPACE: i64 = 200;

/// All that approving a request applied by hand would hand over, and to where.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Asked {
    pub member: Option<String>,
    pub create_member: Option<Role>,
    pub terms: Terms,
    pub secret_name: Option<String>,
}

impl Asked {
    fn is_within(&self, other: &Self) -> bool {
        self.terms.are_within(&other.terms)
            // Without it, the name may be that of someone who exists already.
            && self.create_member == other.create_member
            && (&self.member, &self.terms.community, &self.secret_name)
                == (&other.member, &other.terms.community, &other.secret_name)
    }

    /// None stands for a request that nothing is within.
    fn from_row(row: &Row) -> Option<Self> {
        row.json("asked").ok()
    }
}

impl Authority {
    /// Notes what a projected request asks for, in case its deletion is not seen.
    pub async fn note_asked(&self, request: &str, uid: &str, asked: &Asked) -> Result<()> {
        let select =
            sql!("SELECT uid FROM enrollments WHERE request = $1 AND uid = $2 AND asked IS NULL", request, uid);
        if self.store.read()?.optional(select).await?.is_none() {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        tx.run(sql!("UPDATE enrollments SET asked = $1 WHERE request = $2 AND uid = $3", Json(asked), request, uid))
            .await?;
        tx.commit().await
    }

    /// A request has been deleted before its status showed a decision, whether or not it had been projected.
    pub async fn note_withdrawn(&self, request: &str, uid: &str, asked: &Asked) -> Result<()> {
        self.note_asked(request, uid, asked).await?;
        let mut tx = self.store.write().await?;
        tx.keep_withdrawn(request, Some(asked.clone())).await?;
        tx.commit().await
    }

    /// Whether this request asks for more than an earlier one of its name, which an approver may have read instead.
    pub async fn replaces_a_narrower_request(&self, request: &str, uid: &str, asked: &Asked) -> Result<bool> {
        let (namespace, name) = request.split_once('/').unwrap_or_default();
        let mut db = self.store.read()?;
        let earlier = format!(
            "SELECT asked FROM withdrawn_requests WHERE namespace = $2 AND name IN ($3, '') AND expires_at > $4 \
             UNION ALL SELECT asked FROM enrollments WHERE request = $5 AND COALESCE(uid, '') <> $6 AND {RECENTLY_WAITING}"
        );
        let earlier = sql!(earlier, db.now - KEPT, namespace, name, db.now, request, uid);
        let covers = |row: &Row| Asked::from_row(row).is_some_and(|earlier| asked.is_within(&earlier));
        Ok(!db.all(earlier).await?.iter().all(covers))
    }
}

impl Tx {
    /// Call this before the request's row goes.
    pub(super) async fn withdraw_if_waiting(&mut self, request: &str) -> Result<()> {
        let waiting = format!("SELECT asked FROM enrollments WHERE request = $2 AND {RECENTLY_WAITING}");
        let waiting = sql!(waiting, self.now - KEPT, request);
        match self.optional(waiting).await? {
            Some(row) => self.keep_withdrawn(request, Asked::from_row(&row)).await,
            None => Ok(()),
        }
    }

    async fn keep_withdrawn(&mut self, request: &str, mut asked: Option<Asked>) -> Result<()> {
        let (namespace, mut name) = request.split_once('/').unwrap_or_default();
        self.prune_withdrawn_requests().await?;
        let select = sql!("SELECT asked FROM withdrawn_requests WHERE namespace = $1 AND name = $2", namespace, name);
        let count = sql!("SELECT COUNT(*) AS kept FROM withdrawn_requests WHERE namespace = $1", namespace);
        if let Some(row) = self.optional(select).await? {
            asked = asked.zip(Asked::from_row(&row)).and_then(|(one, other)| narrower(one, other));
        } else if self.one(count).await?.get::<i64>("kept")? >= MAX_PER_NAMESPACE {
            (name, asked) = ("", None);
        }
        let upsert = "INSERT INTO withdrawn_requests (namespace, name, asked, expires_at) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (namespace, name) DO UPDATE SET asked = $3, expires_at = $4";
        let upsert = sql!(upsert, namespace, name, asked.map(Json), self.now + KEPT);
        self.run(upsert).await.map(drop)
    }

    pub(super) async fn prune_withdrawn_requests(&mut self) -> Result<()> {
        let prune = sql!("DELETE FROM withdrawn_requests WHERE expires_at <= $1", self.now);
        self.run(prune).await.map(drop)
    }
}

fn narrower(one: Asked, other: Asked) -> Option<Asked> {
    if one.is_within(&other) { Some(one) } else { other.is_within(&one).then_some(other) }
}
