//! The operator's end of the link. [`wicket_link::protocol`] describes the calls.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use axum::body::Body;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::from_fn;
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::StreamExt;
use prometheus_client::metrics::gauge::Gauge;
use serde::Deserialize;
use wicket_authority::{Authority, Error, ServiceAccounts};
use wicket_link::protocol::{
    self, Answer, Event, Finding, GatewayToken, Lookup, Lookups, Observations, Presented, Redeem, Redeemed,
    RefusedPage, Report, ReturnAddress, WorkloadToken,
};
use wicket_link::{Digest, GateKey, Grant, KnownRules};

use crate::Metrics;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};
use crate::render_problem::render_problem;
use crate::request::Query;

/// A stream ends after this long, so that the pod has to authenticate again. The sidecar then resumes from its last
/// position.
const WATCH_LIFETIME: Duration = Duration::from_secs(60 * 60);

/// Stands in a status for a sidecar that runs in no pod.
const UNNAMED_POD: &str = "(unnamed)";
const UNREADABLE_GRANT: &str = "this pod's sidecar is too old for this kind of credential";

/// Authenticates pods, and decides which Gate each may serve.
#[async_trait]
pub trait Peers: Send + Sync {
    /// `Unauthenticated` or `Forbidden` refuses the pod; `Unavailable` means that it cannot be checked now.
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error>;

    /// The name of the pod whose token has just been authorized, for a Gate's status.
    fn pod_name(&self, _token: &str) -> Option<String> {
        None
    }

    /// The cluster that verifies ServiceAccounts' tokens, if there is one.
    fn service_accounts(&self) -> Option<&dyn ServiceAccounts> {
        None
    }
}

#[derive(Clone)]
struct LinkState {
    authority: Authority,
    peers: Arc<dyn Peers>,
    metrics: Metrics,
}

pub fn router(authority: Authority, peers: Arc<dyn Peers>, metrics: Metrics) -> Router {
    Router::new()
        .route(protocol::WATCH, get(watch))
        .route(protocol::LOOKUP, post(lookup))
        .route(protocol::LOOKUPS, post(lookups))
        .route(protocol::WORKLOAD, post(workload))
        .route(protocol::REPORT, post(report))
        .route(protocol::REDEEM, post(redeem))
        .route(protocol::LOGOUT, post(logout))
        .route(protocol::PAGE_AFTER_LOGOUT, post(page_after_logout))
        .route(protocol::GATEWAY_TOKEN, post(gateway_token))
        .route(protocol::REVOKE_GATEWAY_TOKEN, post(revoke_gateway_token))
        .route(protocol::OBSERVATIONS, post(observations))
        .route(protocol::MAY_REQUEST_ACCESS, post(may_request_access))
        .route(protocol::SAVE_RETURN_ADDRESS, post(save_return_address))
        .route(protocol::LOAD_RETURN_ADDRESS, post(load_return_address))
        .layer(from_fn(render_problem))
        .with_state(LinkState { authority, peers, metrics })
}

/// Extracts the Gate that the calling pod is authorized to serve.
struct PodGate(GateKey);

impl FromRequestParts<LinkState> for PodGate {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, link: &LinkState) -> Result<Self> {
        let gate = parts.headers.get(protocol::GATE_HEADER).and_then(|gate| gate.to_str().ok()?.parse().ok());
        let Some((token, gate)) = parts.headers.bearer().zip(gate) else {
            return Err(Problem::new(StatusCode::UNAUTHORIZED, "the link needs a pod's token and its Gate's name"));
        };
        link.peers.authorize(token, &gate).await?;
        Ok(Self(gate))
    }
}

/// Like [`PodGate`], for calls that write: the Gate must also exist and be in effect. Anyone can put a label on a pod,
/// so the label alone is not enough.
struct ActiveGate(GateKey);

impl FromRequestParts<LinkState> for ActiveGate {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, link: &LinkState) -> Result<Self> {
        let PodGate(gate) = PodGate::from_request_parts(parts, link).await?;
        match link.authority.gate_rules(&gate).await {
            Ok(_) => Ok(Self(gate)),
            Err(Error::NotFound(reason)) => Err(Error::Forbidden(reason).into()),
            Err(error) => Err(error.into()),
        }
    }
}

fn known_rules(headers: &HeaderMap) -> KnownRules {
    let named = headers.get(protocol::RULES_HEADER).and_then(|value| value.to_str().ok());
    KnownRules::parse(named.unwrap_or_default())
}

#[derive(Deserialize)]
struct WatchQuery {
    since: Option<String>,
}

async fn watch(
    State(link): State<LinkState>,
    PodGate(gate): PodGate,
    headers: HeaderMap,
    Query(query): Query<WatchQuery>,
) -> Result<Body> {
    let pod = headers.bearer().and_then(|token| link.peers.pod_name(token)).unwrap_or_else(|| UNNAMED_POD.to_owned());
    let events = link.authority.watch_as(gate, query.since.as_deref(), known_rules(&headers), Some(pod)).await?;
    let gauge_guard = GaugeGuard::new(link.metrics.linked_sidecars);
    let lines = events.take_until(tokio::time::sleep(WATCH_LIFETIME)).map(move |events| {
        let _counted_while_streaming = &gauge_guard;
        Ok::<_, Infallible>(to_json_lines(&events))
    });
    Ok(Body::from_stream(lines))
}

fn to_json_lines(events: &[Event]) -> Vec<u8> {
    let mut lines = Vec::new();
    for event in events {
        serde_json::to_writer(&mut lines, event).expect("events have string keys");
        lines.push(b'\n');
    }
    lines
}

/// Counts a sidecar in the gauge until it is dropped.
struct GaugeGuard(Gauge);

impl GaugeGuard {
    fn new(gauge: Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        self.0.dec();
    }
}

async fn lookup(
    State(link): State<LinkState>,
    PodGate(gate): PodGate,
    headers: HeaderMap,
    Json(lookup): Json<Lookup>,
) -> Result<Json<Answer<Grant>>> {
    let started = Instant::now();
    let answer = match link.authority.lookup(&gate, &lookup.digest).await {
        Ok(Answer::Granted(grant)) if !known_rules(&headers).can_read(&grant) => {
            Ok(Answer::Forbidden(UNREADABLE_GRANT.to_owned()))
        }
        other => other,
    };
    let label = match &answer {
        Ok(Answer::Granted(_)) => "granted",
        Ok(Answer::Dead) => "dead",
        Ok(Answer::Forbidden(_)) => "forbidden",
        Err(_) => "failed",
    };
    link.metrics.count_lookup(label, started.elapsed());
    Ok(Json(answer?))
}

async fn lookups(
    State(link): State<LinkState>,
    PodGate(gate): PodGate,
    headers: HeaderMap,
    Json(Lookups { digests }): Json<Lookups>,
) -> Result<Json<Vec<Finding>>> {
    let started = Instant::now();
    let findings = link.authority.lookup_all(&gate, &digests).await;
    let mut findings = findings.inspect_err(|_| link.metrics.count_lookup("failed", started.elapsed()))?;
    let known = known_rules(&headers);
    for finding in &mut findings {
        if matches!(finding, Finding::Granted(grant) if !known.can_read(grant)) {
            *finding = Finding::Forbidden { reason: UNREADABLE_GRANT.to_owned() };
        }
        link.metrics.count_lookup(label_of(finding), started.elapsed());
    }
    Ok(Json(findings))
}

async fn workload(
    State(link): State<LinkState>,
    PodGate(gate): PodGate,
    Json(WorkloadToken { token }): Json<WorkloadToken>,
) -> Result<Json<Finding>> {
    let (started, LinkState { authority, peers, metrics }) = (Instant::now(), link);
    // In a task of its own: a caller who hung up in each fetch of an issuer's keys would escape the limit on those.
    let lookup = tokio::spawn(async move { authority.lookup_workload(&gate, &token, peers.service_accounts()).await });
    let finding = lookup.await.unwrap_or_else(|panic| Err(Error::Internal(panic.to_string())));
    metrics.count_lookup(finding.as_ref().map_or("failed", label_of), started.elapsed());
    Ok(Json(finding?))
}

fn label_of(finding: &Finding) -> &'static str {
    match finding {
        Finding::Granted(_) => "granted",
        Finding::Unusable | Finding::Unknown | Finding::Rejected { .. } => "dead",
        Finding::Forbidden { .. } => "forbidden",
        Finding::Failed => "failed",
    }
}

async fn report(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(report): Json<Report>,
) -> Result<Json<()>> {
    if report.used.len() > Report::MAX_USED || report.events.len() > Report::MAX_EVENTS {
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "the report has too many entries"));
    }
    link.authority.note_used(&report.used);
    Ok(Json(link.authority.record_from_gate(&gate, &report.events).await?))
}

async fn redeem(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(redeem): Json<Redeem>,
) -> Result<Json<Answer<Redeemed>>> {
    Ok(Json(link.authority.redeem(&gate, &redeem).await?))
}

async fn logout(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(session): Json<Presented>,
) -> Result<Json<()>> {
    Ok(Json(link.authority.logout_at_gate(&gate, &session).await?))
}

async fn page_after_logout(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(session): Json<Presented>,
) -> Result<Json<Option<String>>> {
    Ok(Json(link.authority.page_after_logout(&gate, &session.digest).await?))
}

async fn gateway_token(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(presented): Json<Presented>,
) -> Result<Json<Answer<GatewayToken>>> {
    Ok(Json(link.authority.gateway_token_at_gate(&gate, &presented).await?))
}

async fn revoke_gateway_token(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(presented): Json<Presented>,
) -> Result<Json<()>> {
    Ok(Json(link.authority.revoke_gateway_token_at_gate(&gate, &presented).await?))
}

async fn observations(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(Observations { observations }): Json<Observations>,
) -> Result<Json<()>> {
    if observations.len() > Observations::MAX {
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "there are too many observations"));
    }
    Ok(Json(link.authority.record_observations(&gate, &observations).await?))
}

async fn may_request_access(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(page): Json<RefusedPage>,
) -> Result<Json<bool>> {
    Ok(Json(link.authority.may_request_access(&gate, &page).await?))
}

async fn save_return_address(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(address): Json<ReturnAddress>,
) -> Result<Json<Digest>> {
    Ok(Json(link.authority.save_return_address(&gate, &address).await?))
}

async fn load_return_address(
    State(link): State<LinkState>,
    ActiveGate(gate): ActiveGate,
    Json(Lookup { digest }): Json<Lookup>,
) -> Result<Json<Option<ReturnAddress>>> {
    Ok(Json(link.authority.return_address(&gate, &digest).await?))
}
