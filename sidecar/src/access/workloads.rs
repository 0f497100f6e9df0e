//! Tells a caller why their JWT was refused, and records that in the audit log.

use super::{Access, BearerOwner, Caller, audit_event, token_format};
use crate::gate::{RequestInfo, jwt};
use crate::refusal::Refusal;

impl Access {
    /// Any other refusal is given back as it is.
    #[cold]
    pub(super) fn explain_and_audit_jwt(&self, request: &RequestInfo, caller: &Caller, refusal: Refusal) -> Refusal {
        let refusal = match refusal {
            // Beside a cookie, it is the session that has ended, and the JWT is the application's.
            Refusal::InvalidCredential if !caller.by_cookie => foreign_jwt_refusal(request, caller).unwrap_or(refusal),
            other => other,
        };
        if let Refusal::WorkloadRejected(reason) | Refusal::WorkloadForbidden(reason) = &refusal
            && !request.gate.policy.is_observing()
        {
            let mut event = audit_event("workload.refused", request, None, &format!("gate/{}", request.gate.key));
            event.metadata.insert("reason".to_owned(), reason.clone());
            self.reports.record_aggregated(event);
        }
        refusal
    }
}

fn foreign_jwt_refusal(request: &RequestInfo, caller: &Caller) -> Option<Refusal> {
    let in_authorization = || request.headers.bearer().filter(|_| caller.bearer == BearerOwner::NotWicket);
    let token = request.headers.wicket_bearer().or_else(in_authorization)?;
    let is_foreign = !token_format::is_wicket_credential(token, &request.gate.portal_url);
    jwt::foreign_jwt_refusal(token, &request.gate.audience).filter(|_| is_foreign)
}
