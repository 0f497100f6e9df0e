//! The operator's end of the link. [`wicket_link::protocol`] describes the calls.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use axum::body::Body;
use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::from_fn;
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::StreamExt;
use prometheus_client::metrics::gauge::Gauge;
use serde::Deserialize;
use wicket_authority::{Authority, Error};
use wicket_link::protocol::{
    self, Answer, Event, Finding, GatewayToken, Lookup, Lookups, Presented, Redeem, Redeemed, Report,
};
use wicket_link::{GateKey, Grant};

use crate::Metrics;
use crate::problem::{self, Problem, Result};
use crate::request::{Query, bearer};

/// A stream ends after this long, so that a pod proves who it is again. The sidecar resumes where it was.
const WATCH_LIFETIME: Duration = Duration::from_secs(60 * 60);

/// Says which pods may serve which Gates.
#[async_trait]
pub trait Peers: Send + Sync {
    /// `Unauthenticated` or `Forbidden` refuses the pod; `Unavailable` means that nobody can tell now.
    async fn authorize(&self, token: &str, gate: &GateKey) -> Result<(), Error>;
}

#[derive(Clone)]
struct Link {
    authority: Authority,
    peers: Arc<dyn Peers>,
    metrics: Metrics,
}

pub fn router(authority: Authority, peers: Arc<dyn Peers>, metrics: Metrics) -> Router {
    Router::new()
        .route(protocol::WATCH, get(watch))
        .route(protocol::LOOKUP, post(lookup))
        .route(protocol::LOOKUPS, post(lookups))
        .route(protocol::REPORT, post(report))
        .route(protocol::REDEEM, post(redeem))
        .route(protocol::LOGOUT, post(logout))
        .route(protocol::GATEWAY_TOKEN, post(gateway_token))
        .layer(from_fn(problem::render))
        .with_state(Link { authority, peers, metrics })
}

/// The Gate that the calling pod has been shown to serve.
struct Serving(GateKey);

impl FromRequestParts<Link> for Serving {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, link: &Link) -> Result<Self> {
        let gate = parts.headers.get(protocol::GATE_HEADER).and_then(|gate| gate.to_str().ok()?.parse().ok());
        let Some((token, gate)) = bearer(&parts.headers).zip(gate) else {
            return Err(Problem::new(StatusCode::UNAUTHORIZED, "the link needs a pod's token and its Gate's name"));
        };
        link.peers.authorize(token, &gate).await?;
        Ok(Self(gate))
    }
}

/// The same, for calls that write. A label is anyone's to give, so it counts only while its Gate exists and is open.
struct Open(GateKey);

impl FromRequestParts<Link> for Open {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, link: &Link) -> Result<Self> {
        let Serving(gate) = Serving::from_request_parts(parts, link).await?;
        match link.authority.gate_rules(&gate).await {
            Ok(_) => Ok(Self(gate)),
            Err(Error::NotFound(reason)) => Err(Error::Forbidden(reason).into()),
            Err(error) => Err(error.into()),
        }
    }
}

#[derive(Deserialize)]
struct Resume {
    since: Option<String>,
}

async fn watch(State(link): State<Link>, Serving(gate): Serving, Query(resume): Query<Resume>) -> Result<Body> {
    let events = link.authority.watch(gate, resume.since.as_deref()).await?;
    let linked = Linked::new(link.metrics.linked_sidecars);
    let lines = events.take_until(tokio::time::sleep(WATCH_LIFETIME)).map(move |events| {
        let _counted_while_streaming = &linked;
        Ok::<_, Infallible>(as_lines(&events))
    });
    Ok(Body::from_stream(lines))
}

fn as_lines(events: &[Event]) -> Vec<u8> {
    let mut lines = Vec::new();
    for event in events {
        serde_json::to_writer(&mut lines, event).expect("events have string keys");
        lines.push(b'\n');
    }
    lines
}

struct Linked(Gauge);

impl Linked {
    fn new(gauge: Gauge) -> Self {
        gauge.inc();
        Self(gauge)
    }
}

impl Drop for Linked {
    fn drop(&mut self) {
        self.0.dec();
    }
}

async fn lookup(
    State(link): State<Link>,
    Serving(gate): Serving,
    Json(lookup): Json<Lookup>,
) -> Result<Json<Answer<Grant>>> {
    let started = Instant::now();
    let answer = link.authority.lookup(&gate, &lookup.digest).await;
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
    State(link): State<Link>,
    Serving(gate): Serving,
    Json(Lookups { digests }): Json<Lookups>,
) -> Result<Json<Vec<Finding>>> {
    let started = Instant::now();
    let findings = link.authority.lookup_all(&gate, &digests).await;
    let findings = findings.inspect_err(|_| link.metrics.count_lookup("failed", started.elapsed()))?;
    for finding in &findings {
        let label = match finding {
            Finding::Granted(_) => "granted",
            Finding::Unusable | Finding::Unknown => "dead",
            Finding::Forbidden { .. } => "forbidden",
            Finding::Failed => "failed",
        };
        link.metrics.count_lookup(label, started.elapsed());
    }
    Ok(Json(findings))
}

async fn report(State(link): State<Link>, Open(gate): Open, Json(report): Json<Report>) -> Result<Json<()>> {
    if report.used.len() > Report::MAX_USED || report.events.len() > Report::MAX_EVENTS {
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "the report has too many entries"));
    }
    link.authority.note_used(&report.used);
    Ok(Json(link.authority.record_from_gate(&gate, &report.events).await?))
}

async fn redeem(
    State(link): State<Link>,
    Open(gate): Open,
    Json(redeem): Json<Redeem>,
) -> Result<Json<Answer<Redeemed>>> {
    Ok(Json(link.authority.redeem(&gate, &redeem).await?))
}

async fn logout(State(link): State<Link>, Open(gate): Open, Json(session): Json<Presented>) -> Result<Json<()>> {
    Ok(Json(link.authority.logout_at_gate(&gate, &session).await?))
}

async fn gateway_token(
    State(link): State<Link>,
    Open(gate): Open,
    Json(presented): Json<Presented>,
) -> Result<Json<Answer<GatewayToken>>> {
    Ok(Json(link.authority.gateway_token_at_gate(&gate, &presented).await?))
}
