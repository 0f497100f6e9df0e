//! The admin port: health, metrics, relayed probes and the application's audit events.

mod audit;
mod probes;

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
use tokio::task::JoinSet;
use wicket_link::Probe;

pub use audit::AuditKey;

use crate::reply::{self, Refusal, Response};
use crate::request::{Headers, TraceId};
use crate::{Shared, server};

const MAX_CONNECTIONS: usize = 256;
const MAX_BUFFER: usize = 16 * 1024;
const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Default)]
pub struct Admin {
    pub probes: Vec<Probe>,
    /// Without one, `/audit` is not served.
    pub audit_key: Option<AuditKey>,
}

pub async fn serve(shared: &Arc<Shared>, listener: TcpListener, admin: Admin) {
    let (admin, mut connections) = (Arc::new(admin), JoinSet::new());
    let mut oldest_first = std::collections::VecDeque::<tokio::task::AbortHandle>::new();
    loop {
        let (stream, _) = server::accept(&listener).await;
        while connections.try_join_next().is_some() {}
        oldest_first.retain(|connection| !connection.is_finished());
        // The oldest makes room, so that holding connections open cannot fail the kubelet's probes.
        if oldest_first.len() >= MAX_CONNECTIONS {
            oldest_first.pop_front().inspect(|oldest| oldest.abort());
        }
        let (shared, admin) = (shared.clone(), admin.clone());
        oldest_first.push_back(connections.spawn(async move {
            let service = service_fn(|request| answer(&shared, &admin, request).map(Ok::<_, Infallible>));
            let mut builder = http1::Builder::new();
            builder.timer(hyper_util::rt::TokioTimer::new()).header_read_timeout(Duration::from_secs(90));
            builder.max_buf_size(MAX_BUFFER).serve_connection(TokioIo::new(stream), service).await.ok();
        }));
    }
}

async fn answer(shared: &Shared, admin: &Admin, request: Request<Incoming>) -> Response {
    let trace = TraceId::of(Headers::of(request.headers()));
    let probe = request
        .uri()
        .path()
        .strip_prefix("/probe/")
        .and_then(|name| admin.probes.iter().find(|probe| probe.name == name));
    let answer = match (request.uri().path(), probe, &admin.audit_key) {
        ("/live", ..) => Ok(health(None)),
        ("/ready", ..) => Ok(health(shared.link.outage().filter(|_| !shared.link.has_synced()))),
        ("/health", ..) => Ok(health(trouble(shared))),
        ("/metrics", ..) => {
            shared.metrics.link_up.set(shared.link.outage().is_none().into());
            shared.metrics.grants.set(shared.grants.count() as i64);
            Ok(reply::with_body(StatusCode::OK, METRICS_TYPE, shared.metrics.encode()))
        }
        ("/audit", _, Some(key)) => audit::post(shared, key, request).await,
        (_, Some(probe), _) => Ok(reply::empty(probes::run(probe).await)),
        _ => Err(Refusal::NOT_FOUND),
    };
    answer.unwrap_or_else(|refusal| refusal.problem(&trace))
}

fn trouble(shared: &Shared) -> Option<String> {
    let closed = || shared.gate.load().is_none().then(|| format!("the operator has closed the Gate {}", shared.key));
    shared.link.outage().or_else(closed)
}

fn health(trouble: Option<String>) -> Response {
    match trouble {
        None => reply::json(StatusCode::OK, &json!({"status": "ok"})),
        Some(reason) => {
            reply::json(StatusCode::SERVICE_UNAVAILABLE, &json!({"status": "unavailable", "reason": reason}))
        }
    }
}
