//! Who may decide on an AccessRequest. The CRD keeps everything but the decision from changing.

use jiff::Timestamp;
use serde_json::{Value, json};
use wicket_authority::{AccessRefusal, ResourceKind};
use wicket_crds::{APPROVE_UID, AccessRequestSpec, DECIDED_BY, Decision};

use super::{Admitted, Request};
use crate::cluster::Cluster;
use crate::cluster::signature::SIGNATURE;
use crate::object::{DECIDED_AT, REQUESTED_BY, condition_of};
use crate::{Error, Object, Reason};

impl Cluster {
    /// Admits a new or changed AccessRequest, and signs the change that decides on it, with its time. Wicket's annotations
    /// are overwritten, so a caller cannot forge them.
    pub(super) async fn decide_on_access(&self, request: &Request) -> Result<Admitted, Error> {
        let mut changed = request.object.clone();
        let decided_before = &request.old_object["spec"]["decision"];
        // Applying the first manifest again changes nothing. Whoever patches a decision back must hear that it stands.
        if changed["spec"]["decision"] == "Pending" && decided_before.is_string() && !request.is_edit_by_hand() {
            changed["spec"]["decision"] = decided_before.clone();
        }
        let object = request.read(&changed)?;
        let spec: AccessRequestSpec = object.spec()?;
        let mut warnings = Vec::new();
        let mut annotations = if request.old_object.is_null() {
            self.annotations_of_new(request, &object, &spec)?
        } else {
            let before = Object { status: request.old_object["status"].clone(), ..request.read(&request.old_object)? };
            if before.spec["decision"] == "Pending" && spec.decision != Decision::Pending {
                if spec.decision == Decision::Approved {
                    warnings.push(describe_approval(&before, &spec)?);
                }
                self.annotations_of_decision(request, &before, object, &spec).await?
            } else {
                [REQUESTED_BY, DECIDED_BY, DECIDED_AT, SIGNATURE]
                    .into_iter()
                    .map(|name| (name, json!(before.annotations.get(name))))
                    .collect()
            }
        };
        annotations[APPROVE_UID] = Value::Null;
        json_patch::merge(&mut changed, &json!({"metadata": {"annotations": annotations}}));
        Ok(Admitted { changed: Some(changed), warnings })
    }

    fn annotations_of_new(&self, request: &Request, object: &Object, spec: &AccessRequestSpec) -> Result<Value, Error> {
        // The operator acts for the portal, where a Member asks only for themselves.
        let requester =
            if self.is_from_operator(request) { Some(&spec.member) } else { request.user_info.username.as_ref() };
        match spec.decision {
            Decision::Pending => {
                Ok(json!({REQUESTED_BY: requester, DECIDED_BY: null, DECIDED_AT: null, SIGNATURE: null}))
            }
            // A copy from a backup. Its signature is for another uid, so it approves nothing.
            _ if object.annotations.contains_key(SIGNATURE) => Ok(json!({REQUESTED_BY: requester})),
            _ => {
                Err(Reason::Invalid
                    .because("spec.decision: a request starts as Pending, and is decided by a later change"))
            }
        }
    }

    async fn annotations_of_decision(
        &self,
        request: &Request,
        before: &Object,
        mut object: Object,
        spec: &AccessRequestSpec,
    ) -> Result<Value, Error> {
        let decider = match object.annotations.get(DECIDED_BY) {
            // The portal has checked the policy's approvers itself.
            Some(member) if self.is_from_operator(request) => member.clone(),
            _ => {
                self.require_verb(request, "approve", ResourceKind::AccessPolicy, Some(spec.policy.clone())).await?;
                request.user_info.username.clone().unwrap_or_default()
            }
        };
        if object.annotations.get(APPROVE_UID).is_some_and(|uid| *uid != before.uid) {
            return Err(Reason::Conflict.because("this request has replaced the one with that uid: read it again"));
        }
        if spec.decision == Decision::Approved && self.is_own_request(before, &spec.member, &decider).await? {
            return Err(Reason::NotAllowed
                .because(format!("{}: not its Member, nor whoever applied it", AccessRefusal::SelfApproved)));
        }
        let (requester, time) = (before.annotations.get(REQUESTED_BY), Timestamp::now().to_string());
        object.annotations.remove(REQUESTED_BY);
        object.annotations.extend(requester.map(|requester| (REQUESTED_BY.to_owned(), requester.clone())));
        object.annotations.insert(DECIDED_AT.to_owned(), time.clone());
        let signature = self.sign_decision(&object, &decider)?;
        Ok(json!({REQUESTED_BY: requester, DECIDED_BY: decider, DECIDED_AT: time, SIGNATURE: signature}))
    }
}

/// What kubectl tells the approver. The status may lag, so an obstacle in it refuses only a request that has finished.
fn describe_approval(before: &Object, spec: &AccessRequestSpec) -> Result<String, Error> {
    let AccessRequestSpec { member, policy, duration, .. } = spec;
    let (ready, phase) = (condition_of(before, "Ready"), before.status["phase"].as_str().unwrap_or("Pending"));
    let message = ready["message"].as_str().unwrap_or_default();
    match ready["reason"].as_str() {
        _ if phase != "Pending" => Err(Reason::Conflict.because(format!("that request is {phase}: {message}"))),
        Some("Pending") | None => Ok(format!("approved: {policy} for {member}, for {duration} from now")),
        Some(_) => Ok(format!("approved, but its status said: {message}")),
    }
}
