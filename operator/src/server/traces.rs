//! One OpenTelemetry span for each request that the operator answers.

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::HeaderValue;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use opentelemetry::KeyValue;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Span, SpanKind, Status, Tracer, TracerProvider};
use opentelemetry_http::HeaderExtractor;
use opentelemetry_otlp::{SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use reqwest::Certificate;
use url::Url;

/// Dropping it sends the spans that are still waiting.
pub struct Traces(Option<SdkTracerProvider>);

impl Traces {
    pub fn start(collector: Option<&Url>) -> Result<Self> {
        let Some(collector) = collector else { return Ok(Self(None)) };
        let exporter = SpanExporter::builder()
            .with_http()
            .with_http_client(tokio::task::block_in_place(http_client)?)
            .with_endpoint(format!("{}/v1/traces", collector.as_str().trim_end_matches('/')))
            .build()
            .context("cannot use --otlp-endpoint")?;
        let resource = Resource::builder().with_service_name("wicket").build();
        Ok(Self(Some(SdkTracerProvider::builder().with_resource(resource).with_batch_exporter(exporter).build())))
    }

    pub fn instrument(&self, router: Router) -> Router {
        match &self.0 {
            Some(provider) => router.layer(from_fn_with_state(provider.tracer("wicket"), trace)),
            None => router,
        }
    }
}

impl Drop for Traces {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.0.take().map(|provider| provider.shutdown()) {
            tracing::warn!(%error, "could not send the last traces");
        }
    }
}

/// Uses bundled root certificates, since the image has none.
fn http_client() -> reqwest::Result<reqwest::blocking::Client> {
    let roots = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().flat_map(|root| Certificate::from_der(root));
    reqwest::blocking::Client::builder().tls_certs_only(roots).build()
}

async fn trace(State(tracer): State<SdkTracer>, mut request: Request, next: Next) -> Response {
    // The route's pattern is recorded and not the path or the query, since those can hold a code.
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str).to_owned();
    let parent = TraceContextPropagator::new().extract(&HeaderExtractor(request.headers()));
    let mut span = tracer
        .span_builder(format!("{} {route}", request.method()))
        .with_kind(SpanKind::Server)
        .with_attributes([
            KeyValue::new("http.request.method", request.method().to_string()),
            KeyValue::new("http.route", route),
        ])
        .start_with_context(&tracer, &parent);
    // The portal puts this id on error pages and in the log, so that either leads to the trace.
    if let Ok(id) = HeaderValue::try_from(span.span_context().trace_id().to_string()) {
        request.headers_mut().insert(wicket_link::TraceId::HEADER, id);
    }

    let response = next.run(request).await;
    span.set_attribute(KeyValue::new("http.response.status_code", i64::from(response.status().as_u16())));
    if response.status().is_server_error() {
        span.set_status(Status::error(""));
    }
    response
}
