use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde_json::json;
use wicket_authority::{Asked, Decision, Enrollment, EnrollmentDeclaration, Phase, ResourceKind};
use wicket_crds::EnrollmentRequestSpec;

use super::{Controller, Report};
use crate::{Fault, Object, Reason, specs};

/// Admission waits up to five seconds for this replica's watch, which is half of the API server's patience.
const WATCH_POLLS: u32 = 200;
const WATCH_POLL: Duration = Duration::from_millis(25);

impl Controller {
    /// See [`wicket_authority::Authority::replaces_a_narrower_request`].
    pub(crate) async fn replaces_a_narrower_request(&self, request: &Object, asked: &Asked) -> Result<bool, Fault> {
        for _ in 0..WATCH_POLLS {
            // The watch brings a deletion before the successor, so from here on the database knows of it.
            let is_seen = self.cache.get(&request.key).is_some_and(|seen| seen.uid == request.uid);
            if is_seen && self.cache.next_deletion(&request.key).is_none() {
                return Ok(self
                    .authority
                    .replaces_a_narrower_request(&request.key.path(), &request.uid, asked)
                    .await?);
            }
            tokio::time::sleep(WATCH_POLL).await;
        }
        Err(Reason::Unavailable.because("the operator has not caught up with this request yet: try again"))
    }

    pub(super) async fn delete_enrollment(&self, deleted: &Object) -> Result<(), Fault> {
        let request = deleted.key.path();
        // One whose status shows a decision has been projected, so the database knows what it asked for.
        let looked_pending = deleted.status["phase"].as_str().is_none_or(|phase| phase == "Pending");
        let waiting =
            deleted.spec::<EnrollmentRequestSpec>().ok().filter(|spec| looked_pending && spec.secret_name.is_some());
        if let Some(asked) = waiting.and_then(|spec| specs::asked(&spec).ok()) {
            self.authority.note_withdrawn(&request, &deleted.uid, &asked).await?;
        }
        Ok(self.authority.delete_enrollment(&request, &deleted.uid).await?)
    }

    pub(super) async fn reconcile_enrollment(&self, object: &Object, report: &mut Report) -> Result<(), Fault> {
        let spec: EnrollmentRequestSpec = object.spec()?;
        let mut declared = EnrollmentDeclaration {
            request: object.key.path(),
            uid: object.uid.clone(),
            by_hand: spec.secret_name.is_some(),
            label: spec.label.clone().or_else(|| spec.secret_name.as_ref().map(|_| object.key.name.clone())),
            terms: specs::enrollment_terms(object, &spec, &self.policy)?,
            decision: Decision::Pending,
        };
        let mut enrollment = self.advance(&declared, report).await?;
        if declared.by_hand && enrollment.phase == Phase::Pending {
            self.authority.note_asked(&declared.request, &object.uid, &specs::asked(&spec)?).await?;
        }
        if enrollment.clear_at.is_some_and(|time| time <= self.authority.clock().now()) {
            return self.backend.delete(&object.key).await;
        }
        if let Some(secret) = &spec.secret_name {
            self.policy.check_secret(&object.key.namespace, secret)?;
        }
        if enrollment.phase == Phase::Pending {
            declared.decision = self.decision(object, &spec).await?;
            enrollment = self.advance(&declared, report).await?;
        }
        if let (Phase::Approved, Some(secret)) = (enrollment.phase, &spec.secret_name) {
            let request = &declared.request;
            let step =
                |held: Option<_>| async move { self.authority.deliver_enrollment_token(request, held.as_ref()).await };
            self.deliver(object, secret, step).await?;
            enrollment = self.advance(&declared, report).await?;
        }
        report.summary = self.conclude(object, &spec, enrollment.phase).await?;
        Ok(())
    }

    async fn advance(&self, declared: &EnrollmentDeclaration, report: &mut Report) -> Result<Enrollment, Fault> {
        let enrollment = self.authority.apply_enrollment(declared).await?;
        report.set("phase", enrollment.phase);
        report.set("sourceIP", &enrollment.address);
        report.set("userAgent", &enrollment.user_agent);
        report.set("expiresAt", enrollment.expires_at.map(Time));
        report.set("decidedBy", &enrollment.decided_by);
        report.again_at = enrollment.clear_at.or(enrollment.expires_at);
        Ok(enrollment)
    }

    async fn decision(&self, request: &Object, spec: &EnrollmentRequestSpec) -> Result<Decision, Fault> {
        let unsigned = || Reason::Unsigned.because("the decision did not pass Wicket's admission: make a new request");
        let by = || self.backend.decider(request).ok_or_else(unsigned);
        match (spec.decision, &spec.member) {
            (wicket_crds::Decision::Denied, _) => Ok(Decision::Denied { by: by()? }),
            (wicket_crds::Decision::Approved, Some(member)) => {
                let by = by()?;
                if let Some(new) = &spec.create_member {
                    self.create_member(request, member, new.role).await?;
                }
                Ok(Decision::Approved { member: member.clone(), by })
            }
            _ => Ok(Decision::Pending),
        }
    }

    /// Its id is the request's uid, which tells it from a Member of that name who was there before.
    async fn create_member(&self, request: &Object, name: &str, role: wicket_crds::Role) -> Result<(), Fault> {
        let key = self.own_key(ResourceKind::Member, name);
        let member = match self.backend.get(&key).await? {
            Some(member) => member,
            None => self.backend.create(&key, json!({"id": request.uid, "role": role})).await?,
        };
        match member.id() == request.uid {
            true => Ok(()),
            false => Err(Reason::Conflict.because(format!("createMember: a Member named {name} exists already"))),
        }
    }

    async fn conclude(&self, request: &Object, spec: &EnrollmentRequestSpec, phase: Phase) -> Result<String, Fault> {
        match (phase, &spec.secret_name) {
            (Phase::Pending, _) => Err(Reason::Pending.because("waiting for a decision")),
            (Phase::Denied, _) => Err(Reason::Denied.because("the request was denied")),
            (Phase::Expired, _) => Err(Reason::Expired.because("the device's code has expired")),
            (Phase::Approved, _) => Ok("Approved: the device can collect its token".to_owned()),
            (Phase::Issued, None) => Ok("The device has its token".to_owned()),
            (Phase::Issued, Some(secret)) => {
                if let Some(member) = self.authority.member(spec.member.as_deref().unwrap_or_default()).await? {
                    self.cache.note_token_holder(&request.key, &member.id);
                }
                match self.authority.enrollment_token_exists(&request.key.path()).await? {
                    true => Ok(format!("The token was delivered to the Secret {secret}")),
                    false => Err(Reason::Revoked.because("the token has been revoked: make a new request")),
                }
            }
        }
    }
}
