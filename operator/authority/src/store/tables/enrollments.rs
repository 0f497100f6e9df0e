//! Requests for a token, by the `namespace/name` of their EnrollmentRequest.

use jiff::Timestamp;
use wicket_link::Digest;

use super::withdrawn_requests::{EarlierRequest, read_earlier_request};
use crate::model::clock::{HOUR, earliest};
use crate::model::names::truncate;
use crate::model::{Client, ClientAuthStyle, Enrollment, Phase, RequestedAccess, Result, Terms};
use crate::store::db::Db;
use crate::store::row::{LenientRow, Row};
use crate::store::statement::{Json, Statement};
use crate::store::{BATCH, Tx};

/// Matches the requests that an approver may have read since the time `$1`. A decided one counts too, since its
/// requester may have denied it.
const RECENTLY_WAITING: &str =
    "(phase = 'Pending' OR (device_digest IS NULL AND (finished_at IS NULL OR finished_at > $1)))";

stored_by_name!(Phase);

pub(crate) struct NewDeviceRequest<'a> {
    pub request: &'a str,
    pub device_code: Digest,
    pub label: Option<&'a str>,
    pub terms: &'a Terms,
    pub client: &'a Client,
    pub expires_at: Timestamp,
}

impl Db {
    pub async fn enrollment(&mut self, request: &str) -> Result<Option<Enrollment>> {
        Ok(self.enrollments_where(sql!("request = $1", request)).await?.pop())
    }

    pub async fn enrollment_by_device_code(&mut self, code: &Digest) -> Result<Option<Enrollment>> {
        Ok(self.enrollments_where(sql!("device_digest = $1", code)).await?.pop())
    }

    /// The devices that are waiting for a decision.
    pub async fn pending_enrollments(&mut self) -> Result<Vec<Enrollment>> {
        self.enrollments_where(sql!("phase = $1 AND expires_at > $2", Phase::Pending, self.now)).await
    }

    pub async fn count_pending_enrollments(&mut self) -> Result<i64> {
        let select = "SELECT COUNT(*) AS pending FROM enrollments WHERE phase = $1 AND expires_at > $2";
        self.one(sql!(select, Phase::Pending, self.now)).await?.get("pending")
    }

    /// The requests applied by hand whose resource exists.
    pub async fn manual_enrollments(&mut self) -> Result<Vec<Enrollment>> {
        self.enrollments_where(sql!("device_digest IS NULL AND absent_since IS NULL")).await
    }

    pub async fn enrollments_absent_before(&mut self, time: Timestamp) -> Result<Vec<Enrollment>> {
        self.enrollments_where(sql!("absent_since < $1", time)).await
    }

    /// A batch of those that have expired, and are not yet marked so.
    pub async fn newly_expired_enrollments(&mut self) -> Result<Vec<Enrollment>> {
        let expired =
            "request IN (SELECT request FROM enrollments WHERE finished_at IS NULL AND expires_at <= $1 LIMIT $2)";
        self.enrollments_where(sql!(expired, self.now, BATCH)).await
    }

    async fn enrollments_where(&mut self, condition: Statement) -> Result<Vec<Enrollment>> {
        let text = format!("SELECT * FROM enrollments WHERE {} ORDER BY created_at", condition.text).into();
        let rows = self.all(Statement { text, params: condition.params }).await?;
        Ok(rows.iter().map(|row| read_enrollment(row, self.now)).collect())
    }

    /// Whether the request exists, and what it asks for has not been stored.
    pub async fn lacks_requested_access(&mut self, request: &str, uid: &str) -> Result<bool> {
        let select = "SELECT uid FROM enrollments WHERE request = $1 AND uid = $2 AND asked IS NULL";
        Ok(self.optional(sql!(select, request, uid)).await?.is_some())
    }

    /// What a request applied by hand asked for before it was decided, if that was stored.
    pub async fn requested_access(&mut self, request: &str) -> Result<Option<RequestedAccess>> {
        let row = self.optional(sql!("SELECT asked FROM enrollments WHERE request = $1", request)).await?;
        Ok(row.and_then(|row| read_earlier_request(&row).access))
    }

    /// The request, if it has been waiting at any time since `since`.
    pub async fn recently_waiting_request(
        &mut self,
        request: &str,
        since: Timestamp,
    ) -> Result<Option<EarlierRequest>> {
        let select = format!("SELECT asked FROM enrollments WHERE request = $2 AND {RECENTLY_WAITING}");
        Ok(self.optional(sql!(select, since, request)).await?.as_ref().map(read_earlier_request))
    }

    /// The other requests of this name that were withdrawn, or have been waiting at any time since `since`.
    pub async fn earlier_requests(
        &mut self,
        request: &str,
        uid: &str,
        since: Timestamp,
    ) -> Result<Vec<EarlierRequest>> {
        let (namespace, name) = request.split_once('/').unwrap_or_default();
        let select = format!(
            "SELECT asked FROM withdrawn_requests WHERE namespace = $2 AND name IN ($3, '') AND expires_at > $4 \
             UNION ALL SELECT asked FROM enrollments WHERE request = $5 AND COALESCE(uid, '') <> $6 AND {RECENTLY_WAITING}"
        );
        let rows = self.all(sql!(select, since, namespace, name, self.now, request, uid)).await?;
        Ok(rows.iter().map(read_earlier_request).collect())
    }
}

impl Tx {
    pub async fn insert_device_enrollment(&mut self, new: &NewDeviceRequest<'_>) -> Result<()> {
        let insert = sql!(
            "INSERT INTO enrollments (request, device_digest, label, terms, phase, address, user_agent, created_at, expires_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
            new.request,
            new.device_code,
            new.label,
            Json(new.terms),
            Phase::Pending,
            new.client.address.map(|address| address.to_string()),
            new.client.user_agent.as_deref().map(truncate),
            self.now,
            new.expires_at
        );
        self.run(insert).await.map(drop)
    }

    pub async fn insert_manual_enrollment(
        &mut self,
        request: &str,
        uid: &str,
        label: Option<&str>,
        terms: &Terms,
    ) -> Result<Enrollment> {
        let insert = "INSERT INTO enrollments (request, uid, label, terms, phase, created_at) \
                      VALUES ($1, $2, $3, $4, $5, $6) RETURNING *";
        let insert = sql!(insert, request, uid, label, Json(terms), Phase::Pending, self.now);
        let row = self.one(insert).await?;
        Ok(read_enrollment(&row, self.now))
    }

    pub async fn set_enrollment_uid(&mut self, request: &str, uid: &str) -> Result<()> {
        self.run(sql!("UPDATE enrollments SET uid = $1 WHERE request = $2", uid, request)).await.map(drop)
    }

    pub async fn set_requested_access(&mut self, request: &str, uid: &str, access: &RequestedAccess) -> Result<()> {
        let update = "UPDATE enrollments SET asked = $1 WHERE request = $2 AND uid = $3";
        self.run(sql!(update, Json(access), request, uid)).await.map(drop)
    }

    pub async fn set_enrollment_decision(
        &mut self,
        request: &str,
        label: Option<&str>,
        terms: &Terms,
        member_id: Option<&str>,
        decided_by: &str,
    ) -> Result<()> {
        let update =
            "UPDATE enrollments SET label = $1, terms = $2, member_id = $3, decided_by = $4 WHERE request = $5";
        self.run(sql!(update, label, Json(terms), member_id, decided_by, request)).await.map(drop)
    }

    pub async fn set_enrollment_phase(
        &mut self,
        request: &str,
        phase: Phase,
        finished_at: Option<Timestamp>,
    ) -> Result<()> {
        let update = "UPDATE enrollments SET phase = $1, finished_at = $2 WHERE request = $3";
        self.run(sql!(update, phase, finished_at, request)).await.map(drop)
    }

    pub async fn mark_enrollment_expired(&mut self, request: &str) -> Result<()> {
        let update = "UPDATE enrollments SET phase = $1, finished_at = expires_at WHERE request = $2";
        self.run(sql!(update, Phase::Expired, request)).await.map(drop)
    }

    pub async fn mark_enrollment_polled(&mut self, request: &str, style: ClientAuthStyle) -> Result<()> {
        let update = match style {
            ClientAuthStyle::InBody => "UPDATE enrollments SET polled_at = $1 WHERE request = $2",
            ClientAuthStyle::Basic => "UPDATE enrollments SET basic_polled_at = $1 WHERE request = $2",
        };
        self.run(sql!(update, self.now, request)).await.map(drop)
    }

    pub async fn set_enrollment_absent_since(&mut self, request: &str, time: Option<Timestamp>) -> Result<()> {
        self.run(sql!("UPDATE enrollments SET absent_since = $1 WHERE request = $2", time, request)).await.map(drop)
    }

    /// Lowers the expiry of the token that a pending request will get. It never raises it.
    pub async fn cap_enrollment_token_expiry(&mut self, request: &str, expires_at: Timestamp) -> Result<()> {
        let update = "UPDATE enrollments SET token_expires_at = $1 \
                      WHERE request = $2 AND phase = $3 AND (token_expires_at IS NULL OR token_expires_at > $1)";
        self.run(sql!(update, expires_at, request, Phase::Pending)).await.map(drop)
    }

    pub async fn delete_enrollment(&mut self, request: &str) -> Result<()> {
        self.run(sql!("DELETE FROM enrollments WHERE request = $1", request)).await.map(drop)
    }

    pub async fn delete_device_enrollments(&mut self, finished_before: Timestamp) -> Result<()> {
        let delete = "DELETE FROM enrollments WHERE device_digest IS NOT NULL AND finished_at < $1";
        self.run(sql!(delete, finished_before)).await.map(drop)
    }
}

/// A damaged row is read as denied, so that it gives no token and can still be deleted.
fn read_enrollment(row: &Row, now: Timestamp) -> Enrollment {
    let mut row = LenientRow::new(row);
    let request: String = row.get("request");
    let is_device = row.get::<Option<String>>("device_digest").is_some();
    let [expires_at, token_expires_at, mut finished_at] =
        ["expires_at", "token_expires_at", "finished_at"].map(|column| row.get::<Option<Timestamp>>(column));
    let mut phase = row.get_or("phase", Phase::Denied);
    let deadline = if phase == Phase::Approved { earliest(expires_at, token_expires_at) } else { expires_at };
    if matches!(phase, Phase::Pending | Phase::Approved) && deadline.is_some_and(|deadline| deadline <= now) {
        phase = Phase::Expired;
        finished_at = deadline;
    }
    let enrollment = Enrollment {
        user_code: request.split_once('/').filter(|_| is_device).and_then(|(_, name)| name.parse().ok()),
        request,
        label: row.get("label"),
        terms: row.json("terms"),
        phase,
        decided_by: row.get("decided_by"),
        address: row.get("address"),
        user_agent: row.get("user_agent"),
        created_at: row.get("created_at"),
        expires_at,
        clear_at: finished_at.filter(|_| is_device).and_then(|finished| finished.checked_add(HOUR).ok()),
        uid: row.get("uid"),
        member_id: row.get("member_id"),
        polled_at: row.get("polled_at"),
        basic_polled_at: row.get("basic_polled_at"),
        token_expires_at,
        absent: row.get::<Option<Timestamp>>("absent_since").is_some(),
    };
    if row.damaged { Enrollment { phase: Phase::Denied, ..enrollment } } else { enrollment }
}
