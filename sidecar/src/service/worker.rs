use std::sync::Arc;

use prometheus_client::metrics::histogram::Histogram;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::{ActivityTable, Service};
use crate::streams::Streams;
use crate::upstream::{GrpcChannels, Pool};

/// What one thread's connections share, so that no request waits for another thread's lock.
pub struct Worker {
    pub service: Arc<Service>,
    pub pool: Arc<Pool>,
    pub grpc_channels: GrpcChannels,
    pub streams: Arc<Streams>,
    pub activities: ActivityTable,
    pub durations: Histogram,
    /// Fires when a graceful shutdown starts.
    pub stop: CancellationToken,
    /// Fires when the time for a graceful shutdown is over.
    pub abort: CancellationToken,
    pub runtime: Handle,
    /// The connections and WebSockets of all the listener's threads.
    pub tasks: TaskTracker,
}

impl Worker {
    /// Runs a WebSocket, which shutdown waits for.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn_on(self.abort.clone().run_until_cancelled_owned(task), &self.runtime);
    }
}
