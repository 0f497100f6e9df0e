//! Accepts connections, spreads them over the threads, and shuts them down.

mod admin;
mod client_stream;
mod connection;
mod eviction;
mod head_case;
mod http1_framing;
mod http2_framing;
mod input;
mod linger;
mod listener;
mod metered_socket;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use socket2::TcpKeepalive;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

pub use admin::{Admin, AdminServer, AuditKey};
#[cfg(feature = "fuzzing")]
pub use http1_framing::Http1Framing;
pub use listener::listen;
pub use tls::{Tls, TlsError};

use crate::http::Peer;
use crate::service::{ActivityTable, Connection, Service, Shutdown, Worker};
use crate::streams::Revalidator;
use crate::upstream::GrpcChannels;
use crate::util::budget::{Account, Budget};
use crate::util::metrics::Metrics;
use crate::util::{clock, footprint};

const DRAIN_TIMEOUT: Duration = Duration::from_secs(30);
/// Finds clients that vanished from a silent stream.
const KEEPALIVE: Duration = Duration::from_secs(120);
const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
/// A response that has waited this long for its client, or at most twice as long, counts as stalled.
const STALL_PERIOD_MILLIS: u64 = 500;

pub struct Server {
    pub service: Arc<Service>,
    pub revalidator: Arc<Revalidator>,
    /// Signalled when the Gate or a grant has changed, so that open streams are revalidated at once.
    pub changes: watch::Sender<()>,
    pub metrics: Arc<Metrics>,
    pub budget: Arc<Budget>,
    pub tls: Option<Arc<Tls>>,
    pub max_connections: usize,
    pub header_timeout: Duration,
    /// With none, the caller's runtime serves every connection.
    pub runtimes: Vec<Handle>,
}

impl Server {
    pub async fn serve(self: &Arc<Self>, listener: TcpListener, stop: CancellationToken) {
        // Accepted sockets inherit these, which saves system calls for each.
        let socket = socket2::SockRef::from(&listener);
        socket.set_tcp_nodelay(true).ok();
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE)).ok();
        footprint::limit_unsent_bytes(&socket);

        let (tasks, abort) = (TaskTracker::new(), CancellationToken::new());
        let _abort_when_done = abort.clone().drop_guard();
        let runtimes = if self.runtimes.is_empty() { vec![Handle::current()] } else { self.runtimes.clone() };
        let start_worker = |(thread, runtime): (usize, Handle)| {
            let worker = Arc::new(Worker {
                service: self.service.clone(),
                pool: Arc::default(),
                grpc_channels: GrpcChannels::default(),
                streams: Arc::default(),
                activities: ActivityTable::default(),
                durations: self.metrics.durations(thread),
                stop: stop.child_token(),
                abort: abort.child_token(),
                runtime,
                tasks: tasks.clone(),
            });
            worker.runtime.spawn(self.clone().sweep_periodically(worker.clone()));
            worker
        };
        let workers: Vec<_> = runtimes.into_iter().enumerate().map(start_worker).collect();
        let evicting = eviction::evict_as_needed(self.budget.clone(), workers.clone(), self.metrics.clone());
        let _evicting = AbortOnDropHandle::new(tokio::spawn(evicting));

        // A task of its own, so that a new connection does not wake all that the caller is waiting for.
        let accepting = stop.run_until_cancelled_owned(self.clone().accept_loop(listener, workers.clone()));
        AbortOnDropHandle::new(tokio::spawn(accepting)).await.ok();
        workers.iter().for_each(|worker| worker.activities.shut_down_all(Shutdown::Graceful));
        tasks.close();
        if timeout(DRAIN_TIMEOUT, tasks.wait()).await.is_err() {
            tracing::warn!(connections = tasks.len(), "closing connections that did not finish in time");
        }
    }

    async fn accept_loop(self: Arc<Self>, listener: TcpListener, workers: Vec<Arc<Worker>>) {
        for worker in workers.iter().cycle() {
            let (stream, address) = listener::accept(&listener).await;
            if worker.tasks.len() >= self.max_connections {
                self.metrics.connections_refused.inc();
                continue;
            }
            let tls = self.tls.clone();
            let peer = Peer::new(address.ip(), tls.is_some(), Account::open(self.budget.clone()));
            let connection = Connection::new(worker, peer);
            if self.runtimes.is_empty() {
                worker.tasks.spawn(connection::serve(connection, stream, tls));
            } else if let Ok(stream) = stream.into_std() {
                // A socket must be registered with the runtime that polls it.
                let moved = async move {
                    if let Ok(stream) = TcpStream::from_std(stream) {
                        connection::serve(connection, stream, tls).await;
                    }
                };
                worker.tasks.spawn_on(moved, &worker.runtime);
            }
        }
    }

    /// Enforces revocations and time limits on one thread, so that neither a connection nor a request needs a timer.
    async fn sweep_periodically(self: Arc<Self>, worker: Arc<Worker>) {
        let mut changes = self.changes.subscribe();
        let sweeping = async {
            let mut period_began = clock::millis();
            loop {
                timeout(SWEEP_INTERVAL, changes.changed()).await.ok();
                self.revalidator.sweep(&worker.streams);
                worker.pool.sweep();
                worker.grpc_channels.sweep();
                worker.activities.close_stalled(self.header_timeout);
                if clock::millis() >= period_began + STALL_PERIOD_MILLIS {
                    period_began = clock::millis();
                    worker.activities.charge_stalled_responses();
                }
            }
        };
        worker.abort.run_until_cancelled(sweeping).await;
        worker.activities.shut_down_all(Shutdown::Immediate);
    }
}
