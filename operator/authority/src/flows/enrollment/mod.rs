//! Requests for a token: a device's (RFC 8628), and those applied by hand.
//!
//! The decision is made on the resource and projected here. The token is made when it is collected, so it is never at
//! rest.

mod approval;
mod device;
mod projection;
mod restore;
mod withdrawn;

use jiff::Timestamp;

pub use approval::Approval;
pub use device::{DeviceAuthorization, Poll};
pub use projection::{Decision, EnrollmentDeclaration};

use crate::credentials::TokenRequest;
use crate::model::clock::DAY;
use crate::model::{Actor, AuditEvent, Change, Enrollment, Phase, Result};
use crate::store::Tx;

impl Enrollment {
    fn token_request(&self) -> TokenRequest {
        TokenRequest { label: self.label.clone(), terms: self.terms.clone(), expires_at: None }
    }
}

impl Tx {
    async fn transition_enrollment(
        &mut self,
        enrollment: &Enrollment,
        phase: Phase,
        actor: &Actor,
        event: AuditEvent,
    ) -> Result<()> {
        let finished_at = (phase != Phase::Approved).then_some(self.now);
        self.set_enrollment_phase(&enrollment.request, phase, finished_at).await?;
        self.announce(Change::Enrollment { request: enrollment.request.clone() });
        self.audit(actor, event).await
    }

    pub(crate) async fn prune_enrollments(&mut self, absent_before: Timestamp) -> Result<usize> {
        self.prune_withdrawn_requests().await?;
        for gone in self.enrollments_absent_before(absent_before).await? {
            self.remove_enrollment(&gone).await?;
        }
        let expired = self.newly_expired_enrollments().await?;
        for enrollment in &expired {
            self.mark_enrollment_expired(&enrollment.request).await?;
            self.audit(&Actor::SYSTEM, enrollment.event("enrollment.expired")).await?;
        }
        // Deleting the resource removes the row. This is for rows whose resource went unseen.
        self.delete_device_enrollments(self.now - DAY).await?;
        Ok(expired.len())
    }
}
