//! The device's side: asking, and polling until there is an answer.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use crate::authority::Authority;
use crate::credentials::{Source, TokenRequest, draft_token};
use crate::model::clock::{HOUR, MINUTE};
use crate::model::secret::{digest_of, random_secret};
use crate::model::{
    Actor, AuditEvent, Client, ClientAuthStyle, Enrollment, Error, Issued, Limit, Origin, Phase, ResourceKind,
    Resources, Result, Terms, UserCode,
};
use crate::store::NewDeviceRequest;

const LIFETIME: Duration = Duration::from_secs(5 * 60);
const INTERVAL: Duration = Duration::from_secs(5);
/// A poller that keeps to the interval must not be slowed down for the network's jitter.
const MIN_POLL_GAP: Duration = Duration::from_millis(3500);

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
        let anonymous = Actor::anonymous(client.address);
        self.attempt(Limit { name: "enroll", attempts: self.settings.enrollments_per_hour, per: HOUR }, &anonymous)
            .await?;

        let device_code = random_secret();
        let user_code = UserCode::random();
        let request = self.request_of(user_code);
        let mut tx = self.store.write().await?;
        if tx.count_pending_enrollments().await? >= i64::from(self.settings.max_pending_enrollments) {
            return Err(Error::RateLimited { retry_after: MINUTE });
        }
        let new = NewDeviceRequest {
            request: &request,
            device_code: digest_of(device_code.expose_secret()),
            label: label.as_deref(),
            terms: &terms,
            client,
            expires_at: tx.now + LIFETIME,
        };
        tx.insert_device_enrollment(&new).await?;
        let event =
            AuditEvent::new("enrollment.requested", format!("enrollment/{request}")).with_some("label", label.as_ref());
        tx.audit(&anonymous, event).await?;
        tx.commit().await?;

        let mut spec = json!({"decision": "Pending", "scopes": terms.scopes});
        if let Some(label) = label {
            spec["label"] = label.into();
        }
        let created =
            resources.create(ResourceKind::EnrollmentRequest, &user_code.resource_name(), spec, &anonymous).await;
        if let Err(error) = created {
            let mut tx = self.store.write().await?;
            tx.delete_enrollment(&request).await?;
            tx.commit().await?;
            return Err(error);
        }
        Ok(DeviceAuthorization { device_code, user_code, expires_in: LIFETIME, interval: INTERVAL })
    }

    pub async fn poll_enrollment(&self, device_code: &str, client: &Client) -> Result<Poll> {
        self.poll_enrollment_in_style(device_code, ClientAuthStyle::InBody, client).await
    }

    /// Exactly one poll ever gets the token.
    pub async fn poll_enrollment_in_style(
        &self,
        device_code: &str,
        style: ClientAuthStyle,
        client: &Client,
    ) -> Result<Poll> {
        let code = digest_of(device_code);
        let mut db = self.store.read()?;
        if let Err(answer) = check_poll(db.enrollment_by_device_code(&code).await?, style, db.now) {
            return Ok(answer);
        }
        let mut tx = self.store.write().await?;
        let enrollment = match check_poll(tx.enrollment_by_device_code(&code).await?, style, tx.now) {
            Ok(enrollment) => enrollment,
            Err(answer) => return Ok(answer),
        };
        let member = tx.member_by_id(enrollment.member_id.as_deref().unwrap_or_default()).await?;
        let answer = match member.filter(|member| !member.suspended) {
            _ if enrollment.phase == Phase::Pending => {
                tx.mark_enrollment_polled(&enrollment.request, style).await?;
                Poll::Pending
            }
            Some(member) => {
                let request = enrollment.token_request();
                let approver = enrollment.approver();
                let mut issued = draft_token(&self.settings, tx.now, &member, request, Origin::Device, &approver)?;
                issued.credential.set_client(client);
                let source = Source::Approval { expires_at: enrollment.token_expires_at };
                tx.add_token(&mut issued.credential, source, &member.name, &approver).await?;
                let event = enrollment.event("enrollment.issued").with("member", &member.name);
                tx.transition_enrollment(&enrollment, Phase::Issued, &Actor::anonymous(client.address), event).await?;
                Poll::Issued(Box::new(issued))
            }
            None => {
                let event = enrollment.event("enrollment.denied").with("reason", "its Member is suspended or gone");
                tx.transition_enrollment(&enrollment, Phase::Denied, &Actor::SYSTEM, event).await?;
                Poll::Denied
            }
        };
        tx.commit().await?;
        Ok(answer)
    }

    /// For a device that gives up, so that nobody approves it later. A request that has ended already is no error.
    pub async fn withdraw_enrollment(
        &self,
        resources: &dyn Resources,
        device_code: &str,
        client: &Client,
    ) -> Result<()> {
        let code = digest_of(device_code);
        let is_open = |enrollment: &Enrollment| matches!(enrollment.phase, Phase::Pending | Phase::Approved);
        if !self.store.read()?.enrollment_by_device_code(&code).await?.as_ref().is_some_and(is_open) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let Some(enrollment) = tx.enrollment_by_device_code(&code).await?.filter(is_open) else { return Ok(()) };
        let event = enrollment.event("enrollment.withdrawn");
        tx.transition_enrollment(&enrollment, Phase::Expired, &Actor::anonymous(client.address), event).await?;
        tx.commit().await?;
        if let Some(user_code) = enrollment.user_code
            && let Err(error) = resources.delete(ResourceKind::EnrollmentRequest, &user_code.resource_name()).await
        {
            tracing::debug!(%error, "a withdrawn request is left to be cleared as an expired one");
        }
        Ok(())
    }

    pub(super) fn request_of(&self, code: UserCode) -> String {
        format!("{}/{}", self.settings.namespace, code.resource_name())
    }
}

/// The enrollment if this poll needs a write, or else its answer. A poll that comes too soon is not recorded, so it
/// does not move the window.
fn check_poll(found: Option<Enrollment>, style: ClientAuthStyle, now: jiff::Timestamp) -> Result<Enrollment, Poll> {
    let enrollment = found.ok_or(Poll::Expired)?;
    let polled_at = match style {
        ClientAuthStyle::InBody => enrollment.polled_at,
        ClientAuthStyle::Basic => enrollment.basic_polled_at,
    };
    match enrollment.phase {
        Phase::Pending if polled_at.is_some_and(|last| now < last + MIN_POLL_GAP) => Err(Poll::SlowDown),
        Phase::Pending | Phase::Approved => Ok(enrollment),
        Phase::Denied => Err(Poll::Denied),
        Phase::Issued | Phase::Expired => Err(Poll::Expired),
    }
}
