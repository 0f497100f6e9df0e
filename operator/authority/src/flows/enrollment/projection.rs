//! Keeps the table `enrollments` in step with the resources.

use secrecy::SecretString;

use crate::authority::Authority;
use crate::credentials::{Delivery, Slot};
use crate::model::{Actor, Enrollment, Error, Origin, Phase, Result, Terms, unknown_member};
use crate::store::{CredentialFilter, Tx};

#[derive(Clone, Debug)]
pub struct EnrollmentDeclaration {
    /// `namespace/name`.
    pub request: String,
    pub uid: String,
    /// It names a Secret for its token.
    pub by_hand: bool,
    pub label: Option<String>,
    pub terms: Terms,
    /// Pass a decision only once its signature has been checked.
    pub decision: Decision,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Decision {
    Pending,
    /// `member` is a name. With `createMember`, project the new Member first.
    Approved {
        member: String,
        by: String,
    },
    Denied {
        by: String,
    },
}

impl Authority {
    /// Projects a request and returns its state. Call again at its `expires_at` and `clear_at`, and on
    /// [`crate::Change::Enrollment`].
    pub async fn apply_enrollment(&self, declared: &EnrollmentDeclaration) -> Result<Enrollment> {
        let is_this = |stored: &Enrollment| stored.uid.as_ref() == Some(&declared.uid);
        let undecided = declared.decision == Decision::Pending;
        if let Some(stored) = self.store.read()?.enrollment(&declared.request).await?.filter(is_this)
            && !stored.absent
            && (stored.phase != Phase::Pending || undecided)
        {
            return Ok(stored);
        }
        let mut tx = self.store.write().await?;
        let enrollment = match tx.enrollment(&declared.request).await? {
            Some(stored) if is_this(&stored) => stored,
            Some(stored) if stored.uid.is_none() && !declared.by_hand => {
                tx.set_enrollment_uid(&declared.request, &declared.uid).await?;
                stored
            }
            _ => tx.add_manual_request(declared).await?,
        };
        if enrollment.absent {
            tx.set_enrollment_present(&enrollment, true).await?;
        }
        if enrollment.phase == Phase::Pending {
            self.project_decision(&mut tx, enrollment, declared).await?;
        }
        let enrollment = tx.enrollment(&declared.request).await?;
        tx.commit().await?;
        enrollment.ok_or_else(|| unknown(&declared.request))
    }

    async fn project_decision(
        &self,
        tx: &mut Tx,
        mut enrollment: Enrollment,
        declared: &EnrollmentDeclaration,
    ) -> Result<()> {
        let (phase, by, member_id, event) = match &declared.decision {
            Decision::Pending => return Ok(()),
            Decision::Denied { by } => (Phase::Denied, by, None, enrollment.event("enrollment.denied")),
            Decision::Approved { member, by } => {
                let member = tx.member_named(member).await?.ok_or_else(|| unknown_member(member))?;
                enrollment.terms = declared.terms.for_member(&member, &self.settings)?;
                let event = enrollment.event("enrollment.approved").with("member", &member.name);
                (Phase::Approved, by, Some(member.declared.id), event)
            }
        };
        let label = declared.label.as_deref();
        tx.set_enrollment_decision(&enrollment.request, label, &enrollment.terms, member_id.as_deref(), by).await?;
        tx.transition_enrollment(&enrollment, phase, &Actor::named(by, None), event).await
    }

    /// One step toward the Secret of an approved request holding its token; see [`Delivery`]. It is delivered once: if
    /// it is revoked or the Secret is lost after that, it is not made again.
    pub async fn deliver_enrollment_token(&self, request: &str, in_secret: Option<&SecretString>) -> Result<Delivery> {
        let done = Delivery::Current { expires_at: None, renew_at: None };
        let mut tx = self.store.write().await?;
        let enrollment = tx.enrollment(request).await?.ok_or_else(|| unknown(request))?;
        if enrollment.phase != Phase::Approved || enrollment.user_code.is_some() {
            return Ok(done);
        }
        let member = tx.member_by_id(enrollment.member_id.as_deref().unwrap_or_default()).await?;
        let member =
            member.ok_or_else(|| Error::NotFound("the Member that this was approved for is gone".to_owned()))?;
        let slot = Slot::read(&mut tx, slot_of(request), in_secret).await?;
        let delivery = if slot.is_delivered() {
            slot.confirm(&mut tx).await?;
            let event = enrollment.event("enrollment.issued").with("member", &member.name);
            tx.transition_enrollment(&enrollment, Phase::Issued, &Actor::SYSTEM, event).await?;
            done
        } else {
            let request = enrollment.token_request();
            let approver = enrollment.approver();
            Delivery::Write(slot.fill(&mut tx, &self.settings, &member, request, Origin::Enrollment, &approver).await?)
        };
        tx.commit().await?;
        Ok(delivery)
    }

    /// Whether the token of a request applied by hand still exists. It does not once it is revoked or its Member
    /// deleted.
    pub async fn enrollment_token_exists(&self, request: &str) -> Result<bool> {
        Ok(!self.store.read()?.credentials(CredentialFilter::SlotOrRotated(&slot_of(request))).await?.is_empty())
    }

    /// A watched deletion. It revokes the token of a request applied by hand; a device keeps its own.
    pub async fn delete_enrollment(&self, request: &str, uid: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        if let Some(stored) =
            tx.enrollment(request).await?.filter(|stored| stored.uid.as_deref().is_none_or(|own| own == uid))
        {
            tx.remove_enrollment(&stored).await?;
        }
        tx.commit().await
    }

    /// Disables the tokens of requests applied by hand that a complete list of `namespace/name` lacks.
    pub async fn retain_enrollments(&self, listed: &[String]) -> Result<()> {
        for stored in self.store.read()?.manual_enrollments().await? {
            if !listed.contains(&stored.request) {
                let mut tx = self.store.write().await?;
                tx.set_enrollment_present(&stored, false).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }
}

impl Tx {
    async fn add_manual_request(&mut self, declared: &EnrollmentDeclaration) -> Result<Enrollment> {
        if !declared.by_hand {
            return Err(Error::Invalid(
                "no device is waiting for this request: one applied by hand needs spec.secretName".to_owned(),
            ));
        }
        if let Some(earlier) = self.enrollment(&declared.request).await? {
            self.remove_enrollment(&earlier).await?;
        }
        let EnrollmentDeclaration { request, uid, label, terms, .. } = declared;
        let enrollment = self.insert_manual_enrollment(request, uid, label.as_deref(), terms).await?;
        self.audit(&Actor::RESOURCE, enrollment.event("enrollment.requested")).await?;
        Ok(enrollment)
    }

    async fn set_enrollment_present(&mut self, enrollment: &Enrollment, present: bool) -> Result<()> {
        let absent_since = (!present).then_some(self.now);
        self.set_enrollment_absent_since(&enrollment.request, absent_since).await?;
        self.set_tokens_enabled(CredentialFilter::SlotOrRotated(&slot_of(&enrollment.request)), present).await?;
        self.audit(&Actor::SYSTEM, enrollment.event(if present { "enrollment.restored" } else { "enrollment.missing" }))
            .await
    }

    pub(super) async fn remove_enrollment(&mut self, enrollment: &Enrollment) -> Result<()> {
        self.withdraw_if_waiting(&enrollment.request).await?;
        self.delete_enrollment(&enrollment.request).await?;
        let revoked = self.revoke(CredentialFilter::SlotOrRotated(&slot_of(&enrollment.request))).await?.pop();
        let event = enrollment.event("enrollment.deleted").with_some("revokedToken", revoked.map(|token| token.id));
        self.audit(&Actor::RESOURCE, event).await
    }
}

fn slot_of(request: &str) -> String {
    format!("enrollment/{request}")
}

fn unknown(request: &str) -> Error {
    Error::NotFound(format!("there is no EnrollmentRequest {request}"))
}
