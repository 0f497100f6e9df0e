//! The admin port: health, metrics, relayed probes and the application's audit events.

mod audit;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::{Request, StatusCode};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};
use wicket_link::Probe;

pub use audit::AuditKey;

use super::listener::accept;
use crate::gate::{CurrentGate, Program};
use crate::grants::Grants;
use crate::http::Headers;
use crate::link::{Link, Reports};
use crate::refusal::Refusal;
use crate::service::reply;
use crate::upstream::{Response, probes};
use crate::util::budget::Budget;
use crate::util::metrics::Metrics;

const MAX_CONNECTIONS: usize = 256;
const MAX_BUFFER: usize = 16 * 1024;
const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Default)]
pub struct Admin {
    pub probes: Vec<Probe>,
    /// Without one, `/audit` is not served.
    pub audit_key: Option<AuditKey>,
}

pub struct AdminServer {
    pub gate: Arc<CurrentGate>,
    pub link: Arc<Link>,
    pub grants: Arc<Grants>,
    pub reports: Arc<Reports>,
    pub metrics: Arc<Metrics>,
    pub budget: Arc<Budget>,
}

impl AdminServer {
    pub async fn serve(self: &Arc<Self>, listener: TcpListener, admin: Admin) {
        let (admin, mut connections) = (Arc::new(admin), JoinSet::new());
        let mut oldest_first = VecDeque::<AbortHandle>::new();
        loop {
            let (stream, _) = accept(&listener).await;
            while connections.try_join_next().is_some() {}
            oldest_first.retain(|connection| !connection.is_finished());
            // The oldest makes room, so that holding connections open cannot fail the kubelet's probes.
            if oldest_first.len() >= MAX_CONNECTIONS {
                oldest_first.pop_front().inspect(|oldest| oldest.abort());
            }
            let (server, admin) = (self.clone(), admin.clone());
            oldest_first.push_back(connections.spawn(async move {
                let service = service_fn(|request| server.answer(&admin, request).map(Ok::<_, Infallible>));
                let mut builder = http1::Builder::new();
                builder.timer(hyper_util::rt::TokioTimer::new()).header_read_timeout(Duration::from_secs(90));
                builder.max_buf_size(MAX_BUFFER).serve_connection(TokioIo::new(stream), service).await.ok();
            }));
        }
    }

    async fn answer(&self, admin: &Admin, request: Request<Incoming>) -> Response {
        let trace = Headers::of(request.headers()).trace_id();
        let probe = request
            .uri()
            .path()
            .strip_prefix("/probe/")
            .and_then(|name| admin.probes.iter().find(|probe| probe.name == name));
        let answer = match (request.uri().path(), probe, &admin.audit_key) {
            ("/live", ..) => Ok(health(None)),
            ("/ready", ..) => Ok(health(self.link.outage().filter(|_| !self.link.has_synced()))),
            ("/health", ..) => Ok(health(self.unhealthy_reason())),
            ("/metrics", ..) => {
                self.metrics.link_up.set(self.link.outage().is_none().into());
                self.metrics.grants.set(self.grants.count() as i64);
                let gate = self.gate.get();
                for program in Program::ALL {
                    let count = gate.as_ref().map_or(0, |gate| gate.refused_programs.recent(program));
                    self.metrics.set_recent_refusals(program.label(), count);
                }
                self.metrics.memory_used.set(self.budget.used() as i64);
                self.metrics.memory_budget.set(self.budget.limit().unwrap_or(0) as i64);
                Ok(reply::with_body(StatusCode::OK, METRICS_TYPE, self.metrics.encode()))
            }
            ("/audit", _, Some(key)) => audit::post(&self.reports, key, request).await,
            (_, Some(probe), _) => Ok(reply::empty(probes::run(probe).await)),
            _ => Err(Refusal::NOT_FOUND),
        };
        answer.unwrap_or_else(|refusal| reply::problem(&refusal, &trace))
    }

    fn unhealthy_reason(&self) -> Option<String> {
        let closed =
            || self.gate.get().is_none().then(|| format!("the operator has closed the Gate {}", self.gate.key));
        self.link.outage().or_else(closed)
    }
}

fn health(unhealthy_reason: Option<String>) -> Response {
    match unhealthy_reason {
        None => reply::json(StatusCode::OK, &json!({"status": "ok"})),
        Some(reason) => {
            reply::json(StatusCode::SERVICE_UNAVAILABLE, &json!({"status": "unavailable", "reason": reason}))
        }
    }
}
