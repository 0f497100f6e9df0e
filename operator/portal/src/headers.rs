//! Applies the link crate's readers of request headers to a `HeaderMap`.

use axum::http::header::{ACCEPT, AUTHORIZATION};
use axum::http::{HeaderMap, HeaderValue};
use wicket_link::TraceId;

pub(crate) trait RequestHeaders {
    fn bearer(&self) -> Option<&str>;

    fn is_navigation(&self) -> bool;

    fn is_framed(&self) -> bool;

    /// The caller's trace id if it has the form that OpenTelemetry uses, 32 hexadecimal digits, and otherwise a new one.
    fn trace_id(&self) -> TraceId;
}

impl RequestHeaders for HeaderMap {
    fn bearer(&self) -> Option<&str> {
        let authorization = self.get(AUTHORIZATION)?.to_str().ok()?;
        str::from_utf8(wicket_link::bearer(authorization.as_bytes())?).ok()
    }

    fn is_navigation(&self) -> bool {
        let mode = self.get("sec-fetch-mode").map(HeaderValue::as_bytes);
        wicket_link::is_navigation(mode, || self.get_all(ACCEPT).iter().map(HeaderValue::as_bytes))
    }

    fn is_framed(&self) -> bool {
        wicket_link::is_framed(self.get("sec-fetch-dest").map(HeaderValue::as_bytes))
    }

    fn trace_id(&self) -> TraceId {
        let given = self.get(TraceId::HEADER).map(HeaderValue::as_bytes);
        let given = given.filter(|id| id.len() == 32 && id.iter().all(u8::is_ascii_hexdigit));
        given.and_then(TraceId::parse).unwrap_or_else(new_trace_id)
    }
}

pub(crate) fn new_trace_id() -> TraceId {
    TraceId::from_random(uuid::Uuid::new_v4().into_bytes())
}
