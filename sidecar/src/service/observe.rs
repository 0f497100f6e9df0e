//! Counts the requests that go on only because the Gate is under `Observe`.

use wicket_link::protocol::{Observation, ObservationKey};

use super::Service;
use crate::gate::{Admission, RequestInfo};

const MAX_PROGRAM: usize = 64;
const MAX_EXAMPLE: usize = 200;

impl Service {
    /// Returns the reason for the access log, if `Enforce` would have refused the request.
    pub(super) fn record_observed(&self, request: &RequestInfo, admission: &Admission) -> Option<&'static str> {
        let would_refuse = admission.would_refuse.as_deref()?;
        let reason = would_refuse.refusal.code();
        let mut key = ObservationKey {
            route: would_refuse.route.clone(),
            reason: reason.to_owned(),
            ..ObservationKey::default()
        };
        match &would_refuse.member {
            Some(member) => key.member.clone_from(member),
            None => (key.address, key.program) = (request.address.to_string(), program(request).to_owned()),
        }
        // Never the query, which may hold a token.
        let example = truncate(&format!("{} {}", request.method, request.path), MAX_EXAMPLE).to_owned();
        self.metrics.observed_refusal(reason);
        self.reports.observations.add(Observation { key, count: 1, example });
        Some(reason)
    }
}

fn program<'a>(request: &RequestInfo<'a>) -> &'a str {
    let user_agent = request.headers.user_agent();
    truncate(user_agent.split(' ').next().unwrap_or_default(), MAX_PROGRAM)
}

fn truncate(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}
