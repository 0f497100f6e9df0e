//! Reconciles AccessPolicies and AccessRequests.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use wicket_authority::{AccessPhase, AccessRefusal, AccessRequest, AccessRequestDeclaration, ResourceKind};
use wicket_crds::{AccessRequestSpec, Decision};

use super::{Controller, Report};
use crate::object::{DECIDED_AT, REQUESTED_BY};
use crate::{Error, Object, Reason, specs};

impl Controller {
    pub(super) async fn reconcile_access_policy(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        match specs::access_policy(object) {
            Ok(policy) => {
                report.summary = format!("Those who are eligible can ask for the group {}", policy.group);
                report.track_write(self.authority.apply_access_policy(&policy).await)
            }
            // The edit that cannot be read may have been meant to take access away.
            Err(invalid) => {
                report.track_write(self.authority.delete_access_policy(&object.key.name).await).and(Err(invalid))
            }
        }
    }

    pub(super) async fn reconcile_access_request(&self, object: &Object, report: &mut Report) -> Result<(), Error> {
        // These outlast a failure, since a restored database learns from them what has happened.
        for field in ["phase", "decidedBy", "decidedAt", "expiresAt"] {
            report.set(field, &object.status[field]);
        }
        let declared = self.access_request_declaration(object)?;
        let (request, obstacle) = self.authority.apply_access_request(&declared).await?;
        if !request.is_open() && request.due_at() <= self.authority.clock().now() {
            return self.backend.delete(&object.key).await;
        }
        report.set("phase", request.phase);
        report.set("decidedBy", &request.decided_by);
        report.set("decidedAt", request.decided_at.map(Time));
        report.set("expiresAt", request.expires_at.map(Time));
        report.requeue_at = Some(request.due_at());
        report.summary = summary(&declared, &request, obstacle)?;
        Ok(())
    }

    fn access_request_declaration(&self, object: &Object) -> Result<AccessRequestDeclaration, Error> {
        let spec: AccessRequestSpec = object.spec()?;
        let says_approved = (spec.decision != Decision::Pending).then_some(spec.decision == Decision::Approved);
        let phase = object.status["phase"].as_str().unwrap_or("Pending");
        if says_approved == Some(true) && phase == "Pending" {
            self.require_reconciled(ResourceKind::AccessPolicy, &spec.policy)?;
            self.require_reconciled(ResourceKind::Member, &spec.member)?;
        }
        // A folder has no admission, so there a decision dates from when it was first seen.
        let recorded = object.annotations.get(DECIDED_AT).map(String::as_str).or(object.status["decidedAt"].as_str());
        let at =
            recorded.and_then(|time| time.parse::<Timestamp>().ok()).unwrap_or_else(|| self.authority.clock().now());
        Ok(AccessRequestDeclaration {
            name: object.key.name.clone(),
            uid: object.uid.clone(),
            requested_by: object.annotations.get(REQUESTED_BY).unwrap_or(&spec.member).clone(),
            asked: specs::requested_group(&spec)?,
            says_approved,
            decided: says_approved.and_then(|_| self.backend.decider(object)).map(|by| (by, at)),
            has_finished: !["Pending", "Active"].contains(&phase),
        })
    }

    /// An approval that cannot be carried out is refused for good, so it waits for edits that came before it.
    fn require_reconciled(&self, kind: ResourceKind, name: &str) -> Result<(), Error> {
        let key = self.operator_key(kind, name);
        match self.cache.get(&key) {
            Some(object) if object.status["observedGeneration"] == object.generation => Ok(()),
            None if self.cache.is_absent(&key) => Ok(()),
            _ => Err(Reason::Unavailable.because(format!("waiting for the {key} to be reconciled"))),
        }
    }
}

fn summary(
    declared: &AccessRequestDeclaration,
    request: &AccessRequest,
    obstacle: Option<AccessRefusal>,
) -> Result<String, Error> {
    let Some(obstacle) = obstacle else {
        return match (request.phase, declared.says_approved) {
            (AccessPhase::Active, _) => Ok(format!(
                "{} is in the group {} until {}",
                request.member,
                request.group.as_deref().unwrap_or_default(),
                request.due_at()
            )),
            (_, None) => Err(Reason::Pending.because("waiting for a decision")),
            (_, Some(_)) => {
                Err(Reason::Unsigned.because("the decision did not pass Wicket's admission: make a new request"))
            }
        };
    };
    let reason = match obstacle {
        AccessRefusal::Ineligible => Reason::Ineligible,
        AccessRefusal::TooLong => Reason::TooLong,
        AccessRefusal::SelfApproved => Reason::SelfApproved,
        AccessRefusal::Denied => Reason::Denied,
        AccessRefusal::Undecided | AccessRefusal::TimeUp => Reason::Expired,
        AccessRefusal::NoPolicy | AccessRefusal::NoMember if request.is_open() => Reason::NotFound,
        _ => Reason::Ended,
    };
    Err(reason.because(format!("the request gives nothing: {obstacle}")))
}
