//! Builds each part of a sidecar, and hands it the others that it needs.

pub mod capture;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};
use wicket_link::{GateKey, KnownRules};

use crate::access::Access;
use crate::gate::CurrentGate;
use crate::grants::Grants;
use crate::link::{self, Link, Operator, Reports};
use crate::server::{Admin, AdminServer, Server, Tls};
use crate::service::{Auth, Service};
use crate::streams::Revalidator;
use crate::upstream::Readiness;
use crate::util::budget::Budget;
use crate::util::metrics::Metrics;
use crate::util::rate_limit::Buckets;

/// One Gate's proxy. Its link to the operator lasts as long as this value.
pub struct Sidecar {
    pub(crate) link: Arc<Link>,
    pub(crate) reports: Arc<Reports>,
    pub(crate) server: Arc<Server>,
    admin: Arc<AdminServer>,
    _background_tasks: DropGuard,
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

impl Sidecar {
    /// Links to the operator in the background, on the current runtime.
    pub fn start(key: GateKey, operator: Operator, options: Options) -> Self {
        let Options { forward_auth, access_log, tls, max_connections, header_timeout, runtimes } = options;
        let metrics = Arc::new(Metrics::default());
        let buckets = Arc::new(Buckets::default());
        let budget = Arc::new(Budget::default());
        let changes = watch::Sender::new(());
        let known = if forward_auth { KnownRules::of_forward_auth() } else { KnownRules::current() };
        let link = Arc::new(Link::new(&key, operator, &known));
        let gate = Arc::new(CurrentGate::new(key, changes.clone()));
        let reports = Arc::new(Reports::new(link.clone(), metrics.clone()));
        let grants = Arc::new(Grants::new(link.clone(), metrics.clone(), changes.clone()));

        let revalidator = Arc::new(Revalidator {
            gate: gate.clone(),
            grants: grants.clone(),
            reports: reports.clone(),
            metrics: metrics.clone(),
        });
        let access = Arc::new(Access {
            grants: grants.clone(),
            reports: reports.clone(),
            buckets: buckets.clone(),
            forward_auth,
        });
        let service = Arc::new(Service {
            gate: gate.clone(),
            access: access.clone(),
            auth: Auth { access, grants: grants.clone(), link: link.clone(), buckets },
            reports: reports.clone(),
            metrics: metrics.clone(),
            readiness: Readiness::default(),
            forward_auth,
            access_log,
            first_message_timeout: header_timeout,
        });
        let server = Arc::new(Server {
            service,
            revalidator,
            changes,
            metrics: metrics.clone(),
            budget: budget.clone(),
            tls: tls.map(Arc::new),
            max_connections,
            header_timeout,
            runtimes,
        });
        let admin = Arc::new(AdminServer {
            gate: gate.clone(),
            link: link.clone(),
            grants: grants.clone(),
            reports: reports.clone(),
            metrics: metrics.clone(),
            budget,
        });

        let dropped = CancellationToken::new();
        spawn_until(&dropped, reports.clone().send_periodically());
        spawn_until(&dropped, grants.clone().sweep_periodically());
        let invalidate = move |invalidation| grants.invalidate(invalidation);
        spawn_until(&dropped, link::watch_events(link.clone(), gate, metrics, invalidate));
        Self { link, reports, server, admin, _background_tasks: dropped.drop_guard() }
    }

    /// Sheds load so as to stay within so many bytes of memory. Until this is called there is no limit.
    pub fn set_memory_limit(&self, bytes: usize) {
        // The last sixth is for the program, its caches and the allocator's slack.
        self.server.budget.set_limit(bytes / 6 * 5);
    }

    /// Resolves once the first sync is complete.
    pub async fn ready(&self) {
        self.link.first_sync().await;
    }

    /// Serves until `stop` fires, and then until the requests in flight are done, for 30 seconds at most.
    pub async fn serve(&self, listener: TcpListener, stop: CancellationToken) {
        self.server.serve(listener, stop).await;
        self.reports.flush().await;
    }

    /// Serves health, metrics, relayed probes and the application's audit events, until the future is dropped.
    pub async fn serve_admin(&self, listener: TcpListener, admin: Admin) {
        self.server.service.readiness.set_probes(&admin.probes);
        self.admin.serve(listener, admin).await;
    }
}

fn spawn_until(cancelled: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
    tokio::spawn(cancelled.clone().run_until_cancelled_owned(task));
}
