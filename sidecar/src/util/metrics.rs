//! Every label's values come from a fixed set in the code, never from a request.

use http::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Label<T = &'static str> = [(&'static str, T); 1];

pub struct Metrics {
    registry: Registry,
    /// By status class, looked up in advance so that counting takes no lock.
    requests: [Counter; 5],
    durations: Family<Label<usize>, Histogram, fn() -> Histogram>,
    refusals: Family<Label, Counter>,
    observed_refusals: Family<Label, Counter>,
    recent_refusals: Family<Label, Gauge>,
    lookups: Family<Label, Counter>,
    streams_ended: Family<Label, Counter>,
    evictions: Family<Label, Counter>,
    pub memory_used: Gauge,
    pub memory_budget: Gauge,
    pub connections: Gauge,
    pub connections_refused: Counter,
    pub cacheable_guarded: Counter,
    pub reconnects: Counter,
    pub events_dropped: Counter,
    pub link_up: Gauge,
    pub grants: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("wicket_sidecar");
        macro_rules! register {
            ($name:literal, $help:literal, $metric:expr) => {{
                let metric = $metric;
                registry.register($name, $help, metric.clone());
                metric
            }};
        }
        let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.00025, 4.0, 9));
        let requests = register!("requests", "Requests answered", Family::<Label, Counter>::default());
        Self {
            requests: ["1xx", "2xx", "3xx", "4xx", "5xx"].map(|code| requests.get_or_create(&[("code", code)]).clone()),
            durations: register!(
                "request_duration_seconds",
                "Time until the response's headers",
                Family::new_with_constructor(histogram)
            ),
            refusals: register!("refusals", "Requests that the sidecar turned down", Family::default()),
            observed_refusals: register!(
                "observed_refusals",
                "Requests that were let through under Observe, and that Enforce would turn down",
                Family::default()
            ),
            recent_refusals: register!(
                "recent_refusals",
                "Refusals of programs that have no credential, while they go on",
                Family::default()
            ),
            lookups: register!("lookups", "Credentials looked up at the operator", Family::default()),
            streams_ended: register!("streams_ended", "Open streams that the sidecar ended", Family::default()),
            evictions: register!("evictions", "Connections closed to free memory", Family::default()),
            memory_used: register!("memory_used_bytes", "Held for connections and requests", Gauge::default()),
            memory_budget: register!("memory_budget_bytes", "The most that they may hold, or 0", Gauge::default()),
            connections: register!("connections", "Open client connections", Gauge::default()),
            connections_refused: register!("connections_refused", "Connections over the limit", Counter::default()),
            cacheable_guarded: register!(
                "cacheable_guarded_responses",
                "Answers of routes that are not public, which the application let shared caches keep",
                Counter::default()
            ),
            reconnects: register!("link_reconnects", "Times the link was lost or not made", Counter::default()),
            events_dropped: register!(
                "audit_events_dropped",
                "Audit events that were not recorded",
                Counter::default()
            ),
            link_up: register!("link_up", "1 while the sidecar hears from the operator", Gauge::default()),
            grants: register!("cached_grants", "Grants in the cache", Gauge::default()),
            registry,
        }
    }
}

impl Metrics {
    pub fn answered(&self, status: StatusCode) {
        self.requests[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].inc();
    }

    /// A histogram has a lock, so each thread gets its own.
    pub fn durations(&self, thread: usize) -> Histogram {
        self.durations.get_or_create(&[("thread", thread)]).clone()
    }

    pub fn refused(&self, reason: &'static str) {
        self.refusals.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn observed_refusal(&self, reason: &'static str) {
        self.observed_refusals.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn set_recent_refusals(&self, program: &'static str, count: u32) {
        self.recent_refusals.get_or_create(&[("program", program)]).set(count.into());
    }

    pub fn looked_up(&self, result: &'static str) {
        self.lookups.get_or_create(&[("result", result)]).inc();
    }

    pub fn stream_ended(&self, reason: &'static str) {
        self.streams_ended.get_or_create(&[("reason", reason)]).inc();
    }

    pub fn evicted(&self, kind: &'static str) {
        self.evictions.get_or_create(&[("kind", kind)]).inc();
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).expect("a String takes any text");
        text
    }
}
