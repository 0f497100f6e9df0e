//! Requests for a token: a device's (RFC 8628), and those applied by hand.
//!
//! The decision is made on the resource and projected here. The token is made when it is collected, so it is never at rest.

mod approval;
mod code;
mod device;
mod projection;
mod withdrawn;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use approval::Approval;
pub use code::UserCode;
pub use device::{DeviceAuthorization, Poll};
pub use projection::{Decision, EnrollmentDeclaration};
pub use withdrawn::Asked;

use crate::clock::{HOUR, sooner};
use crate::store::{Db, Row, Statement, Tolerant, Tx};
use crate::upkeep::BATCH;
use crate::{Actor, AuditEvent, Change, Result, Terms, TokenRequest};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    Pending,
    Approved,
    Issued,
    Denied,
    Expired,
}
stored_by_name!(Phase);

#[derive(Clone, Debug)]
pub struct Enrollment {
    /// The EnrollmentRequest, as `namespace/name`.
    pub request: String,
    /// Set on a device's request.
    pub user_code: Option<UserCode>,
    pub label: Option<String>,
    pub terms: Terms,
    pub phase: Phase,
    pub decided_by: Option<String>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    /// A request applied by hand waits for ever.
    pub expires_at: Option<Timestamp>,
    /// When the resource should be deleted: an hour after a device's request has finished.
    pub clear_at: Option<Timestamp>,
    uid: Option<String>,
    member_id: Option<String>,
    polled_at: Option<Timestamp>,
    token_expires_at: Option<Timestamp>,
    absent: bool,
}

impl Enrollment {
    /// A damaged row is read as denied, so that it gives no token and can still be deleted.
    fn from_row(row: &Row, now: Timestamp) -> Self {
        let mut row = Tolerant::new(row);
        let request: String = row.get("request");
        let is_device = row.get::<Option<String>>("device_digest").is_some();
        let [expires_at, token_expires_at, mut finished_at] =
            ["expires_at", "token_expires_at", "finished_at"].map(|column| row.get::<Option<Timestamp>>(column));
        let mut phase = row.get_or("phase", Phase::Denied);
        let deadline = if phase == Phase::Approved { sooner(expires_at, token_expires_at) } else { expires_at };
        if matches!(phase, Phase::Pending | Phase::Approved) && deadline.is_some_and(|deadline| deadline <= now) {
            (phase, finished_at) = (Phase::Expired, deadline);
        }
        let enrollment = Self {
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
            token_expires_at,
            absent: row.get::<Option<Timestamp>>("absent_since").is_some(),
        };
        if row.damaged { Self { phase: Phase::Denied, ..enrollment } } else { enrollment }
    }

    /// Its resource's, once that has been projected.
    pub fn uid(&self) -> Option<&str> {
        self.uid.as_deref()
    }

    fn event(&self, action: &'static str) -> AuditEvent {
        AuditEvent::new(action, format!("enrollment/{}", self.request))
            .in_community(self.terms.community.as_deref())
            .with_some("label", self.label.as_ref())
    }

    fn token_request(&self) -> TokenRequest {
        TokenRequest { label: self.label.clone(), terms: self.terms.clone(), expires_at: None }
    }

    fn approver(&self) -> Actor {
        self.decided_by.as_deref().map_or(Actor::RESOURCE, |name| Actor::named(name, None))
    }
}

impl Db {
    async fn enrollments(&mut self, mut filter: Statement) -> Result<Vec<Enrollment>> {
        filter.text = format!("SELECT * FROM enrollments WHERE {} ORDER BY created_at", filter.text).into();
        Ok(self.all(filter).await?.iter().map(|row| Enrollment::from_row(row, self.now)).collect())
    }

    async fn enrollment(&mut self, request: &str) -> Result<Option<Enrollment>> {
        Ok(self.enrollments(sql!("request = $1", request)).await?.pop())
    }
}

impl Tx {
    async fn move_enrollment(
        &mut self,
        enrollment: &Enrollment,
        phase: Phase,
        actor: &Actor,
        event: AuditEvent,
    ) -> Result<()> {
        let finished_at = (phase != Phase::Approved).then_some(self.now);
        let update = "UPDATE enrollments SET phase = $1, finished_at = $2 WHERE request = $3";
        self.run(sql!(update, phase, finished_at, enrollment.request)).await?;
        self.announce(Change::Enrollment { request: enrollment.request.clone() });
        self.audit(actor, event).await
    }

    pub(crate) async fn prune_enrollments(&mut self, absent_before: Timestamp) -> Result<usize> {
        self.prune_withdrawn_requests().await?;
        for gone in self.enrollments(sql!("absent_since < $1", absent_before)).await? {
            self.delete_enrollment(&gone).await?;
        }
        let lapsed =
            "request IN (SELECT request FROM enrollments WHERE finished_at IS NULL AND expires_at <= $1 LIMIT $2)";
        let lapsed = sql!(lapsed, self.now, BATCH);
        let lapsed = self.enrollments(lapsed).await?;
        for enrollment in &lapsed {
            let expire = "UPDATE enrollments SET phase = $1, finished_at = expires_at WHERE request = $2";
            self.run(sql!(expire, Phase::Expired, enrollment.request)).await?;
            self.audit(&Actor::SYSTEM, enrollment.event("enrollment.expired")).await?;
        }
        // Deleting the resource removes the row. This is for rows whose resource went unseen.
        let orphans =
            sql!("DELETE FROM enrollments WHERE device_digest IS NOT NULL AND finished_at < $1", self.now - 24 * HOUR);
        self.run(orphans).await?;
        Ok(lapsed.len())
    }
}
