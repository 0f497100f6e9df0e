//! Reconciles an EnrollmentRequest: records it, carries out its decision and delivers its token.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde_json::json;
use wicket_authority::{Decision, Enrollment, EnrollmentDeclaration, Phase, RequestedAccess, ResourceKind};
use wicket_crds::EnrollmentRequestSpec;

use super::secrets::TOKEN_KEY;
use super::{Controller, Report};
use crate::object::REQUESTED_BY;
use crate::{Error, Object, Reason, specs};

/// Admission waits up to five seconds for this replica's watch, which is half of the API server's timeout for a
/// webhook.
const WATCH_POLLS: u32 = 200;
const WATCH_POLL: Duration = Duration::from_millis(25);

impl Controller {
    /// See [`wicket_authority::Authority::replaces_a_narrower_request`].
    pub(crate) async fn replaces_a_narrower_request(
        &self,
        request: &Object,
        asked: &RequestedAccess,
    ) -> Result<bool, Error> {
        for _ in 0..WATCH_POLLS {
            // The watch delivers a deletion before the request that replaces it. So once this request is cached and no
            // deletion is pending, the database knows of any earlier one.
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

    pub(super) async fn delete_enrollment(&self, deleted: &Object) -> Result<(), Error> {
        let request = deleted.key.path();
        // If the status shows a decision, the request has been reconciled, and the database already knows what it asked
        // for.
        let looked_pending = deleted.status["phase"].as_str().is_none_or(|phase| phase == "Pending");
        if looked_pending
            && let Ok(spec) = deleted.spec::<EnrollmentRequestSpec>()
            && spec.secret_name.is_some()
            && let Ok(asked) = specs::asked(&spec)
        {
            self.authority.record_withdrawn_request(&request, &deleted.uid, &asked).await?;
        }
        Ok(self.authority.delete_enrollment(&request, &deleted.uid).await?)
    }

    pub(super) async fn reconcile_enrollment(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        let spec: EnrollmentRequestSpec = object.spec()?;
        let by_hand = spec.secret_name.is_some();
        let mut declared = EnrollmentDeclaration {
            request: object.key.path(),
            uid: object.uid.clone(),
            by_hand,
            label: spec.label.clone().or_else(|| by_hand.then(|| object.key.name.clone())),
            terms: specs::enrollment_terms(object, &spec, &self.policy)?,
            decision: Decision::Pending,
        };
        let claimed = EnrollmentDeclaration { decision: decision_by(&spec, String::new()), ..declared.clone() };
        self.authority.adopt_restored_enrollment(&claimed, &specs::asked(&spec)?).await?;
        let mut enrollment = match self.store_enrollment(&declared, report).await {
            // A device's request means nothing once the database has no device for it, as after a restore.
            Err(error)
                if error.reason == Reason::Invalid && !by_hand && object.annotations.contains_key(REQUESTED_BY) =>
            {
                return self.backend.delete(&object.key).await;
            }
            stored => stored?,
        };
        if declared.by_hand && enrollment.phase == Phase::Pending {
            self.authority.record_requested_access(&declared.request, &object.uid, &specs::asked(&spec)?).await?;
        }
        if enrollment.clear_at.is_some_and(|time| time <= self.authority.clock().now()) {
            return self.backend.delete(&object.key).await;
        }
        if let Some(secret) = &spec.secret_name {
            self.policy.check_secret(&object.key.namespace, secret)?;
        }
        if enrollment.phase == Phase::Pending {
            declared.decision = self.decision(object, &spec).await?;
            enrollment = self.store_enrollment(&declared, report).await?;
        }
        if let (Phase::Approved, Some(secret)) = (enrollment.phase, &spec.secret_name) {
            let request = &declared.request;
            let step =
                |held: Option<_>| async move { self.authority.deliver_enrollment_token(request, held.as_ref()).await };
            self.deliver_token(object, secret, step).await?;
            enrollment = self.store_enrollment(&declared, report).await?;
        }
        report.summary = self.enrollment_summary(object, &spec, enrollment.phase).await?;
        Ok(())
    }

    async fn store_enrollment(
        &self,
        declared: &EnrollmentDeclaration,
        report: &mut Report,
    ) -> Result<Enrollment, Error> {
        let enrollment = self.authority.apply_enrollment(declared).await?;
        report.set("phase", enrollment.phase);
        report.set("sourceIP", &enrollment.address);
        report.set("userAgent", &enrollment.user_agent);
        report.set("expiresAt", enrollment.expires_at.map(Time));
        report.set("decidedBy", &enrollment.decided_by);
        report.requeue_at = enrollment.clear_at.or(enrollment.expires_at);
        Ok(enrollment)
    }

    async fn decision(&self, request: &Object, spec: &EnrollmentRequestSpec) -> Result<Decision, Error> {
        if spec.decision == wicket_crds::Decision::Pending {
            return Ok(Decision::Pending);
        }
        let unsigned =
            "the decision did not pass Wicket's admission, and the database does not hold it: make a new request";
        let decision =
            decision_by(spec, self.backend.decider(request).ok_or_else(|| Reason::Unsigned.because(unsigned))?);
        if let (Decision::Approved { member, .. }, Some(new)) = (&decision, &spec.create_member) {
            self.create_member(request, member, new.role).await?;
        }
        Ok(decision)
    }

    /// Creates the Member with the request's uid as its id. A retry can then tell it from a Member of that name that
    /// existed before.
    async fn create_member(&self, request: &Object, name: &str, role: wicket_crds::Role) -> Result<(), Error> {
        let key = self.operator_key(ResourceKind::Member, name);
        let member = match self.backend.get(&key).await? {
            Some(member) => member,
            None => self.backend.create(&key, json!({"id": request.uid, "role": role})).await?,
        };
        match member.id() == request.uid {
            true => Ok(()),
            false => Err(Reason::Conflict.because(format!("createMember: a Member named {name} exists already"))),
        }
    }

    async fn enrollment_summary(
        &self,
        request: &Object,
        spec: &EnrollmentRequestSpec,
        phase: Phase,
    ) -> Result<String, Error> {
        match (phase, &spec.secret_name) {
            (Phase::Pending, _) => Err(Reason::Pending.because("waiting for a decision")),
            (Phase::Denied, _) => Err(Reason::Denied.because("the request was denied")),
            (Phase::Expired, _) => Err(Reason::Expired.because("the device's code has expired")),
            (Phase::Approved, _) => Ok("Approved: the device can collect its token".to_owned()),
            (Phase::Issued, None) => Ok("The device has its token".to_owned()),
            (Phase::Issued, Some(secret)) => {
                // Reading it makes a restored Secret the request's own again. Whatever has become of it, the token works.
                self.read_owned_secret(request, secret, TOKEN_KEY).await.ok();
                if let Some(member) = self.authority.member(spec.member.as_deref().unwrap_or_default()).await? {
                    self.cache.add_token_holder(&request.key, &member.id);
                }
                match self.authority.enrollment_token_exists(&request.key.path()).await? {
                    true => Ok(format!("The token was delivered to the Secret {secret}")),
                    false => Err(Reason::Revoked.because("the token has been revoked: make a new request")),
                }
            }
        }
    }
}

fn decision_by(spec: &EnrollmentRequestSpec, by: String) -> Decision {
    match (spec.decision, &spec.member) {
        (wicket_crds::Decision::Denied, _) => Decision::Denied { by },
        (wicket_crds::Decision::Approved, Some(member)) => Decision::Approved { member: member.clone(), by },
        _ => Decision::Pending,
    }
}
