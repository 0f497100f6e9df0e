//! The device's side: asking, and polling until there is an answer.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::{Enrollment, Phase, UserCode};
use crate::audit::clip;
use crate::clock::{HOUR, MINUTE};
use crate::credentials::Source;
use crate::secret::random_secret;
use crate::store::Json;
use crate::{
    Actor, AuditEvent, Authority, Client, Error, Issued, Limit, Origin, ResourceKind, Resources, Result, Terms,
    TokenRequest, digest_of,
};

const LIFETIME: Duration = Duration::from_secs(5 * 60);
const INTERVAL: Duration = Duration::from_secs(5);
/// A poller that keeps to the interval must not be slowed down for the network's jitter.
const SHORTEST_GAP: Duration = Duration::from_millis(3500);

#[derive(Debug)]
pub struct DeviceAuthorization {
    pub device_code: SecretString,
    pub user_code: UserCode,
    pub expires_in: Duration,
    pub interval: Duration,
}

#[derive(Debug)]
pub enum Poll {
    Pending,
    SlowDown,
    Denied,
    /// Also an unknown code, and one whose token has been collected.
    Expired,
    Issued(Box<Issued>),
}

impl Authority {
    pub async fn start_enrollment(
        &self,
        resources: &dyn Resources,
        label: Option<String>,
        scopes: Vec<String>,
        client: &Client,
    ) -> Result<DeviceAuthorization> {
        let terms = Terms { scopes, ..Terms::default() };
        terms.check_form()?;
        TokenRequest::check_label(label.as_deref())?;
        let stranger = Actor::anonymous(client.address);
        self.attempt(Limit { name: "enroll", attempts: self.settings.enrollments_per_hour, per: HOUR }, &stranger)
            .await?;

        let (device_code, user_code) = (random_secret(), UserCode::random());
        let request = self.request_of(user_code);
        let mut tx = self.store.write().await?;
        let now = tx.now;
        let pending = sql!(
            "SELECT COUNT(*) AS pending FROM enrollments WHERE phase = $1 AND expires_at > $2",
            Phase::Pending,
            now
        );
        if tx.one(pending).await?.get::<i64>("pending")? >= i64::from(self.settings.max_pending_enrollments) {
            return Err(Error::RateLimited { retry_after: MINUTE });
        }
        let insert = sql!(
            "INSERT INTO enrollments (request, device_digest, label, terms, phase, address, user_agent, created_at, expires_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
            request,
            digest_of(device_code.expose_secret()),
            label,
            Json(&terms),
            Phase::Pending,
            client.address.map(|address| address.to_string()),
            client.user_agent.as_deref().map(clip),
            now,
            now + LIFETIME
        );
        tx.run(insert).await?;
        let event =
            AuditEvent::new("enrollment.requested", format!("enrollment/{request}")).with_some("label", label.as_ref());
        tx.audit(&stranger, event).await?;
        tx.commit().await?;

        let mut spec = json!({"decision": "Pending", "scopes": terms.scopes});
        if let Some(label) = label {
            spec["label"] = label.into();
        }
        let created =
            resources.create(ResourceKind::EnrollmentRequest, &user_code.resource_name(), spec, &stranger).await;
        if let Err(error) = created {
            let mut tx = self.store.write().await?;
            tx.run(sql!("DELETE FROM enrollments WHERE request = $1", request)).await?;
            tx.commit().await?;
            return Err(error);
        }
        Ok(DeviceAuthorization { device_code, user_code, expires_in: LIFETIME, interval: INTERVAL })
    }

    /// Exactly one poll ever gets the token.
    pub async fn poll_enrollment(&self, device_code: &str, client: &Client) -> Result<Poll> {
        let by_code = || sql!("device_digest = $1", digest_of(device_code));
        let mut db = self.store.read()?;
        if let Err(answer) = needing_a_write(db.enrollments(by_code()).await?.pop(), db.now) {
            return Ok(answer);
        }
        let mut tx = self.store.write().await?;
        let enrollment = match needing_a_write(tx.enrollments(by_code()).await?.pop(), tx.now) {
            Ok(enrollment) => enrollment,
            Err(answer) => return Ok(answer),
        };
        let member = tx.member_by_id(enrollment.member_id.as_deref().unwrap_or_default()).await?;
        let answer = match member.filter(|member| !member.suspended) {
            _ if enrollment.phase == Phase::Pending => {
                let note = sql!("UPDATE enrollments SET polled_at = $1 WHERE request = $2", tx.now, enrollment.request);
                tx.run(note).await?;
                Poll::Pending
            }
            Some(member) => {
                let (request, approver) = (enrollment.token_request(), enrollment.approver());
                let mut issued = self.draft_token(tx.now, &member, request, Origin::Device, &approver)?;
                issued.credential.set_client(client);
                let source = Source::Approval { expires_at: enrollment.token_expires_at };
                tx.add_token(&mut issued.credential, source, &member.name, &approver).await?;
                let event = enrollment.event("enrollment.issued").with("member", &member.name);
                tx.move_enrollment(&enrollment, Phase::Issued, &Actor::anonymous(client.address), event).await?;
                Poll::Issued(Box::new(issued))
            }
            None => {
                let event = enrollment.event("enrollment.denied").with("reason", "its Member is suspended or gone");
                tx.move_enrollment(&enrollment, Phase::Denied, &Actor::SYSTEM, event).await?;
                Poll::Denied
            }
        };
        tx.commit().await?;
        Ok(answer)
    }

    pub(super) fn request_of(&self, code: UserCode) -> String {
        format!("{}/{}", self.settings.namespace, code.resource_name())
    }
}

/// Or else the answer. A poll that comes too soon is not noted, so it does not move the window.
fn needing_a_write(found: Option<Enrollment>, now: jiff::Timestamp) -> Result<Enrollment, Poll> {
    let enrollment = found.ok_or(Poll::Expired)?;
    match enrollment.phase {
        Phase::Pending if enrollment.polled_at.is_some_and(|last| now < last + SHORTEST_GAP) => Err(Poll::SlowDown),
        Phase::Pending | Phase::Approved => Ok(enrollment),
        Phase::Denied => Err(Poll::Denied),
        Phase::Issued | Phase::Expired => Err(Poll::Expired),
    }
}
