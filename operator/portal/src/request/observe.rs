use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::Next;
use axum::response::Response;
use tracing::Instrument;
use wicket_link::TraceId;

use crate::Portal;
use crate::headers::RequestHeaders;

/// Gives the request a trace id, counts it, and sets the headers that every response has.
pub(crate) async fn observe(State(portal): State<Portal>, mut request: Request, next: Next) -> Response {
    let trace_id = request.headers().trace_id();
    request.extensions_mut().insert(trace_id.clone());
    // The route's pattern is logged and not the path, since a path can hold an invite's code.
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str).to_owned();
    let method = request.method().clone();
    let span = tracing::info_span!("request", %method, route, trace_id = trace_id.as_str());

    let started = Instant::now();
    let mut response = next.run(request).instrument(span.clone()).await;
    let (status, took) = (response.status(), started.elapsed());
    portal.options.metrics.count_request(&route, status, took);
    // The fields are repeated, since the span is off at the levels `warn` and `error`.
    let (code, ms) = (status.as_u16(), took.as_millis());
    span.in_scope(|| {
        tracing::debug!(target: "access", %method, route, status = code, ms, trace_id = trace_id.as_str(), "answered");
    });

    let headers = response.headers_mut();
    if let Ok(id) = HeaderValue::from_bytes(trace_id.as_bytes()) {
        headers.insert(TraceId::HEADER, id);
    }
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
