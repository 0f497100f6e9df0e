//! The proxy that guards a workload.
//!
//! A request crosses `server` (connections), `request` (what the caller sent), `access` (who it is, and whether it may),
//! `withhold` (Wicket's credentials) and `proxy` with `upstream` (the application). `operator` keeps `gate` and `grants`
//! current, and `streams` ends whatever is still open when its access goes.

mod access;
#[path = "server/admin/mod.rs"]
mod admin;
#[path = "service/auth/mod.rs"]
mod auth;
#[path = "app/capture/mod.rs"]
pub mod capture;
#[path = "util/clock.rs"]
mod clock;
#[path = "service/forward_auth.rs"]
mod forward_auth;
mod gate;
#[path = "util/vectored.rs"]
mod gather;
mod grants;
#[path = "util/metrics.rs"]
mod metrics;
#[cfg(test)]
#[path = "tests/model/mod.rs"]
mod model;
#[path = "link/mod.rs"]
mod operator;
#[path = "service/proxy.rs"]
mod proxy;
#[path = "util/rate_limit.rs"]
mod rate_limit;
#[path = "service/reply/mod.rs"]
mod reply;
#[path = "gate/request.rs"]
mod request;
#[path = "util/secret.rs"]
mod secret;
mod server;
#[path = "util/recycle.rs"]
mod spare;
mod streams;
mod upstream;
#[path = "service/websocket/mod.rs"]
mod websocket;
#[path = "access/redact.rs"]
mod withhold;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};
use wicket_link::GateKey;

pub use admin::{Admin, AuditKey};
pub use operator::Operator;
pub use server::{Tls, TlsError, listen};

/// One Gate's proxy. Its link to the operator lasts as long as this value.
pub struct Sidecar {
    shared: Arc<Shared>,
    _link: DropGuard,
}

pub struct Options {
    /// Answer another proxy's checks instead of forwarding requests.
    pub forward_auth: bool,
    pub access_log: bool,
    pub tls: Option<Tls>,
    /// For each listener, open WebSockets included.
    pub max_connections: usize,
    /// How long a client may take to send a request's headers, or a WebSocket's first message.
    pub header_timeout: Duration,
    /// The runtimes that take turns with new connections. With none, the caller's serves them all.
    pub runtimes: Vec<Handle>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            forward_auth: false,
            access_log: false,
            tls: None,
            max_connections: 20_000,
            header_timeout: Duration::from_secs(10),
            runtimes: Vec::new(),
        }
    }
}

/// What every thread of a sidecar sees.
struct Shared {
    key: GateKey,
    options: Options,
    /// Empty before the first sync, and while the operator has closed the Gate.
    gate: ArcSwapOption<gate::Gate>,
    link: operator::Link,
    reports: operator::Reports,
    grants: grants::Grants,
    buckets: rate_limit::Buckets,
    metrics: metrics::Metrics,
    /// Fires when the Gate or a grant has changed, so that open streams are judged again.
    changes: watch::Sender<()>,
}

trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Io for T {}

/// Gives all outgoing streams one type, so that the program holds one copy of hyper's client rather than one for each.
fn erased(stream: impl Io) -> TokioIo<Box<dyn Io>> {
    TokioIo::new(Box::new(stream))
}

impl Sidecar {
    /// Links to the operator in the background, on the current runtime.
    pub fn start(key: GateKey, operator: Operator, options: Options) -> Self {
        let shared = Arc::new(Shared {
            link: operator::Link::new(&key, operator),
            key,
            options,
            gate: ArcSwapOption::empty(),
            reports: operator::Reports::default(),
            grants: grants::Grants::default(),
            buckets: rate_limit::Buckets::default(),
            metrics: metrics::Metrics::default(),
            changes: watch::Sender::new(()),
        });
        let dropped = CancellationToken::new();
        tokio::spawn(dropped.clone().run_until_cancelled_owned(operator::follow(shared.clone())));
        tokio::spawn(dropped.clone().run_until_cancelled_owned(operator::report(shared.clone())));
        Self { shared, _link: dropped.drop_guard() }
    }

    /// Resolves once the first sync is complete.
    pub async fn ready(&self) {
        self.shared.link.first_sync().await;
    }

    /// Serves until `stop` fires, and then until the requests in flight are done, for 30 seconds at most.
    pub async fn serve(&self, listener: TcpListener, stop: CancellationToken) {
        server::serve(&self.shared, listener, stop).await;
        self.shared.reports.flush(&self.shared.link, &self.shared.metrics).await;
    }

    /// Serves health, metrics, relayed probes and the application's audit events, until the future is dropped.
    pub async fn serve_admin(&self, listener: TcpListener, admin: Admin) {
        admin::serve(&self.shared, listener, admin).await;
    }
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
