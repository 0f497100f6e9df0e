//! Where a request's trace id comes from.

use http::{HeaderName, HeaderValue};
use wicket_link::TraceId;

use super::Headers;
use crate::util::recycle;

pub static X_TRACE_ID: HeaderName = HeaderName::from_static(TraceId::HEADER);
static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

impl Headers<'_> {
    /// The caller's, or else a new one. `traceparent` comes first, so that the two headers always agree.
    pub fn trace_id(self) -> TraceId {
        let of_parent = self.get(&TRACEPARENT).and_then(|parent| TraceId::from_traceparent(parent.as_bytes()));
        let given = of_parent.or_else(|| TraceId::parse(self.get(&X_TRACE_ID)?.as_bytes()));
        given.unwrap_or_else(|| TraceId::from_random(fastrand::u128(1..).to_le_bytes()))
    }
}

pub fn trace_header(trace: &TraceId) -> HeaderValue {
    HeaderValue::from_maybe_shared(recycle::copy(trace.as_bytes())).expect("a trace id is ASCII")
}
