//! Who may decide on an EnrollmentRequest, and what a decision may change.

use serde_json::json;
use wicket_authority::ResourceKind;
use wicket_crds::{APPROVE_UID, DECIDED_BY, Decision, EnrollmentRequestSpec};

use super::kept_fields::{REPLACED, keep_decision, replaced_values};
use super::replacements::{approval_notice, check_not_replaced};
use super::{Admitted, Request};
use crate::cluster::Cluster;
use crate::cluster::signature::SIGNATURE;
use crate::object::REQUESTED_BY;
use crate::{Controller, Error, Object, Reason, specs};

impl Cluster {
    /// Admits a new or changed EnrollmentRequest, and signs the change that decides on it.
    ///
    /// The annotations for the requester, the decider and the signature are overwritten, so a caller cannot forge them.
    /// A copy from a backup keeps the last two, which approve nothing under its new uid. The `APPROVE_UID` annotation
    /// is always removed, so it counts only in the change that decides.
    pub(super) async fn decide(&self, request: &Request, controller: Option<&Controller>) -> Result<Admitted, Error> {
        let mut changed = request.object.clone();
        // Whoever patches a decision back to Pending must hear that it still stands.
        if !request.is_edit_by_hand() {
            keep_decision(&mut changed, &request.old_object);
        }
        let object = request.read(&changed)?;
        let spec: EnrollmentRequestSpec = object.spec()?;
        let user = request.user_info.username.as_deref().unwrap_or_default();
        let mut warnings = Vec::new();
        let mut annotations = if request.old_object.is_null() && is_from_backup(&object, &spec, &self.policy.namespace)
        {
            // The signature is for another uid, so it approves nothing. It stays to mark the next backup.
            json!({REQUESTED_BY: user})
        } else if request.old_object.is_null() {
            check_new(&spec, self.is_from_operator(request))?;
            json!({REQUESTED_BY: user, DECIDED_BY: null, SIGNATURE: null, REPLACED: null})
        } else {
            let before = request.read(&request.old_object)?;
            let kept = |name: &str| before.annotations.get(name);
            let mut annotations = json!({
            REQUESTED_BY: kept(REQUESTED_BY), DECIDED_BY: kept(DECIDED_BY),
            SIGNATURE: kept(SIGNATURE), REPLACED: kept(REPLACED),
            });
            let is_decision = check_change(&before.spec()?, &spec)?;
            if is_decision {
                specs::validate(&object, &self.policy)?;
                let decider = match object.annotations.get(DECIDED_BY) {
                    // The operator acts for the portal, which has authorized the decider itself.
                    Some(member) if self.is_from_operator(request) => member.clone(),
                    _ => {
                        self.authorize(request, &spec).await?;
                        user.to_owned()
                    }
                };
                self.check_separate_approver(&before, &spec, &decider).await?;
                if spec.decision == Decision::Approved {
                    // A uid that was stored while this webhook was not running may have come from the requester.
                    let approved_uid =
                        object.annotations.get(APPROVE_UID).filter(|uid| Some(*uid) != kept(APPROVE_UID));
                    check_not_replaced(controller, &before, approved_uid).await?;
                    warnings.push(approval_notice(&spec)?);
                }
                annotations[SIGNATURE] = json!(self.sign_decision(&object, &decider)?);
                annotations[DECIDED_BY] = json!(decider);
                annotations[REPLACED] = json!(replaced_values(&before.spec, &object.spec));
            }
            annotations
        };
        annotations[APPROVE_UID] = json!(null);
        json_patch::merge(&mut changed, &json!({"metadata": {"annotations": annotations}}));
        Ok(Admitted { changed: Some(changed), warnings })
    }

    async fn authorize(&self, request: &Request, spec: &EnrollmentRequestSpec) -> Result<(), Error> {
        self.require_verb(request, "approve", ResourceKind::Member, spec.member.clone()).await?;
        if spec.decision == Decision::Approved && spec.create_member.is_some() {
            self.require_verb(request, "create", ResourceKind::Member, None).await?;
        }
        Ok(())
    }

    async fn check_separate_approver(
        &self,
        request: &Object,
        spec: &EnrollmentRequestSpec,
        approver: &str,
    ) -> Result<(), Error> {
        if !self.settings.separate_approver || spec.decision != Decision::Approved {
            return Ok(());
        }
        let Some(name) = &spec.member else { return Ok(()) };
        if self.is_own_request(request, name, approver).await? {
            let message = "this installation needs an approver other than the Member and whoever applied the request";
            return Err(Reason::NotAllowed.because(message));
        }
        Ok(())
    }
}

/// Whether a new request looks like the copy of one that was decided, or was a device's. Anyone can make it look so. The
/// reconciler honours it only if the database holds that request, and the database may be restored after it.
fn is_from_backup(request: &Object, spec: &EnrollmentRequestSpec, operator_namespace: &str) -> bool {
    match spec.secret_name {
        Some(_) => spec.decision != Decision::Pending && request.annotations.contains_key(SIGNATURE),
        None => request.key.namespace == operator_namespace && request.annotations.contains_key(REQUESTED_BY),
    }
}

fn check_new(spec: &EnrollmentRequestSpec, is_operator: bool) -> Result<(), Error> {
    if spec.decision != Decision::Pending {
        return Err(
            Reason::Invalid.because("spec.decision: a request starts as Pending, and is decided by a later change")
        );
    }
    if spec.secret_name.is_none() && !is_operator {
        return Err(Reason::Invalid.because("spec.secretName: is required on a request applied by hand"));
    }
    Ok(())
}

/// Returns whether the change is a decision. Any other change to the spec is refused, so that an approver approves the
/// spec that they read.
fn check_change(before: &EnrollmentRequestSpec, after: &EnrollmentRequestSpec) -> Result<bool, Error> {
    let refuse = |message: &str| Err(Reason::Invalid.because(message));
    let gates_within = !after.gates.is_empty() && after.gates.iter().all(|gate| before.gates.contains(gate));
    if before == after {
        Ok(false)
    } else if before.decision != Decision::Pending {
        refuse("spec: a decision is final, and freezes the spec")
    } else if after.decision == Decision::Pending {
        refuse("spec: only the change that sets decision may change a request; delete it and apply another")
    } else if !after.scopes.iter().all(|scope| before.scopes.contains(scope)) {
        refuse("spec.scopes: a decision can remove scopes, not add them")
    } else if !before.gates.is_empty() && !gates_within {
        refuse("spec.gates: a decision can narrow the Gates, not widen them")
    } else if before.community.is_some() && before.community != after.community {
        refuse("spec.community: a decision cannot change it")
    } else if (&before.label, &before.secret_name) != (&after.label, &after.secret_name) {
        refuse("spec: a decision cannot change label or secretName")
    } else {
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::convert;

    #[test]
    fn a_decision_may_only_name_the_member_and_narrow() {
        let asked =
            json!({"scopes": ["read", "write"], "gates": ["a/a", "b/b"], "community": "acme", "secretName": "s"});
        let change = |patch: Value| {
            let mut after = asked.clone();
            json_patch::merge(&mut after, &patch);
            check_change(&convert::via_json(&asked), &convert::via_json(&after)).ok()
        };
        assert_eq!(change(json!({})), Some(false));
        assert_eq!(change(json!({"decision": "Approved", "member": "ci", "scopes": [], "gates": ["a/a"]})), Some(true));
        assert_eq!(change(json!({"member": "owner"})), None);
        for mut wider in [
            json!({"scopes": ["admin"]}),
            json!({"gates": []}),
            json!({"gates": ["c/c"]}),
            json!({"community": null}),
            json!({"secretName": "other"}),
        ] {
            wider["decision"] = json!("Approved");
            assert_eq!(change(wider.clone()), None, "{wider}");
        }
    }
}
