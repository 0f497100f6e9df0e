//! Admits, under `Observe`, what the rules refuse. Under `Enforce` each of these gives the refusal back.

use std::time::Duration;

use tokio::time::timeout;
use wicket_link::Selection;

use super::{Access, BearerOwner, Caller, CredentialRules};
use crate::gate::{Admission, Redactions, RequestInfo, WouldRefuse};
use crate::refusal::Refusal;

/// The request goes on whatever the answer is, so a silent operator must not hold it up for long.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(1);

impl Access {
    /// Every credential counts as optional, since those of a live service are mostly its own.
    pub(super) async fn identify_without_delay(&self, request: &RequestInfo<'_>, rules: CredentialRules) -> Caller {
        let identified = self.identify(request, CredentialRules { optional: true, ..rules });
        let unknown = Caller { entry: Err(Refusal::Outage), by_cookie: false, bearer: BearerOwner::Unchecked };
        timeout(LOOKUP_TIMEOUT, identified).await.unwrap_or(unknown)
    }
}

/// The application gets no identity, so it cannot take the caller for someone whom the Gate let in.
pub fn admit_refused(
    request: &RequestInfo,
    selection: &Selection,
    caller: &Caller,
    refusal: Refusal,
) -> Result<Admission, Refusal> {
    let Some(allowed) = request.gate.policy.allow_observed() else { return Err(refusal) };
    let port = selection.written().route.port.unwrap_or(request.gate.rules.port);
    let redactions = Redactions { authorization: caller.bearer == BearerOwner::Wicket, ..Redactions::default() };
    let mut admission = Admission::new(allowed, None, port, redactions);
    admission.would_refuse = Some(describe(selection, caller, refusal));
    Ok(admission)
}

/// For a request that was refused before it had a route, as for its path.
pub fn admit_unrouted(request: &RequestInfo, refusal: Refusal) -> Result<Admission, Refusal> {
    let Some(allowed) = request.gate.policy.allow_observed() else { return Err(refusal) };
    let mut admission = Admission::new(allowed, None, request.gate.rules.port, Redactions::default());
    admission.would_refuse = Some(Box::new(WouldRefuse { refusal, member: None, route: String::new() }));
    Ok(admission)
}

pub(super) fn describe(selection: &Selection, caller: &Caller, refusal: Refusal) -> Box<WouldRefuse> {
    let member = caller.entry.as_ref().ok().map(|entry| entry.principal.member.name.clone());
    Box::new(WouldRefuse { refusal, member, route: selection.written().route.path.clone() })
}
