//! Accepts connections and deals them out to the threads.

mod activity;
mod connection;
mod lengths;
mod tls;
#[path = "client_stream.rs"]
mod wire;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::histogram::Histogram;
use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

pub use activity::Busy;
pub use connection::Connection;
pub use tls::{Tls, TlsError};

use self::activity::{Activities, Order};
use crate::Shared;
use crate::streams::{self, Streams};
use crate::upstream::Pool;

const DRAIN: Duration = Duration::from_secs(30);
const BACKLOG: i32 = 4096;
/// Finds clients that vanished from a silent stream.
const KEEPALIVE: Duration = Duration::from_secs(120);
const UPKEEP: Duration = Duration::from_millis(250);

/// What one thread's connections share, so that no request waits for another thread's lock.
pub struct Worker {
    pub shared: Arc<Shared>,
    pub pool: Arc<Pool>,
    pub streams: Arc<Streams>,
    pub durations: Histogram,
    pub stop: CancellationToken,
    activities: Activities,
    abandon: CancellationToken,
    runtime: Handle,
    tasks: TaskTracker,
}

impl Worker {
    /// Runs a WebSocket, which shutdown waits for.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn_on(self.abandon.clone().run_until_cancelled_owned(task), &self.runtime);
    }

    async fn keep_up(self: Arc<Self>) {
        let mut changes = self.shared.changes.subscribe();
        let sweeping = async {
            loop {
                timeout(UPKEEP, changes.changed()).await.ok();
                streams::review(&self.shared, &self.streams);
                self.pool.sweep();
                self.activities.close_stalled(self.shared.options.header_timeout);
            }
        };
        self.abandon.run_until_cancelled(sweeping).await;
        self.activities.order_all(Order::Close);
    }
}

/// `[::]` means both IP families, or IPv4 alone on a kernel without IPv6.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let (socket, address) = match Socket::new(Domain::for_address(address), Type::STREAM, None) {
        Err(_) if address.is_ipv6() && address.ip().is_unspecified() => {
            (Socket::new(Domain::IPV4, Type::STREAM, None)?, (Ipv4Addr::UNSPECIFIED, address.port()).into())
        }
        socket => (socket?, address),
    };
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

pub async fn serve(shared: &Arc<Shared>, listener: TcpListener, stop: CancellationToken) {
    // Accepted sockets inherit both, which saves system calls for each.
    let socket = socket2::SockRef::from(&listener);
    socket.set_tcp_nodelay(true).ok();
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE)).ok();

    let (tasks, abandon) = (TaskTracker::new(), CancellationToken::new());
    let _abandon_when_done = abandon.clone().drop_guard();
    let mut runtimes = shared.options.runtimes.clone();
    let moves_sockets = !runtimes.is_empty();
    runtimes.extend((!moves_sockets).then(Handle::current));
    let start = |(thread, runtime): (usize, Handle)| {
        let worker = Arc::new(Worker {
            shared: shared.clone(),
            pool: Arc::default(),
            streams: Arc::default(),
            durations: shared.metrics.durations(thread),
            stop: stop.child_token(),
            activities: Activities::default(),
            abandon: abandon.child_token(),
            runtime,
            tasks: tasks.clone(),
        });
        worker.runtime.spawn(worker.clone().keep_up());
        worker
    };
    let workers: Vec<_> = runtimes.into_iter().enumerate().map(start).collect();

    // A task of its own, so that a new connection does not wake all that the caller is waiting for.
    let dealing = stop.run_until_cancelled_owned(deal(listener, workers.clone(), moves_sockets));
    AbortOnDropHandle::new(tokio::spawn(dealing)).await.ok();
    workers.iter().for_each(|worker| worker.activities.order_all(Order::Finish));
    tasks.close();
    if timeout(DRAIN, tasks.wait()).await.is_err() {
        tracing::warn!(connections = tasks.len(), "closing connections that did not finish in time");
    }
}

async fn deal(listener: TcpListener, workers: Vec<Arc<Worker>>, moves_sockets: bool) {
    for worker in workers.iter().cycle() {
        let (stream, peer) = accept(&listener).await;
        let Worker { shared, tasks, runtime, .. } = &**worker;
        if tasks.len() >= shared.options.max_connections {
            shared.metrics.connections_refused.inc();
        } else if !moves_sockets {
            tasks.spawn(connection::serve(Connection::new(worker, peer), stream));
        } else if let Ok(stream) = stream.into_std() {
            let connection = Connection::new(worker, peer);
            let moved = async move {
                if let Ok(stream) = TcpStream::from_std(stream) {
                    connection::serve(connection, stream).await;
                }
            };
            tasks.spawn_on(moved, runtime);
        }
    }
}

pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                // Out of file descriptors, most likely. Trying again at once would spin.
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
