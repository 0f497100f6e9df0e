//! Leader election, by a Kubernetes Lease.

use std::time::Duration;

use kube_lease_manager::{LeaseManager, LeaseManagerBuilder, LeaseManagerError};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::{Cluster, MANAGER};

const DURATION_SECONDS: u64 = 15;
/// How long before its expiry the lease is renewed.
const GRACE_SECONDS: u64 = 10;

/// Elects the replica that reconciles. Two replicas may briefly both act as leader, which is harmless since the
/// database serializes their writes.
pub struct Lease {
    pub leading: watch::Receiver<bool>,
    task: JoinHandle<Result<LeaseManager, LeaseManagerError>>,
}

impl Lease {
    pub async fn join_election(cluster: &Cluster, identity: &str) -> Self {
        loop {
            let builder = LeaseManagerBuilder::new(cluster.client.clone(), MANAGER)
                .with_namespace(&cluster.policy.namespace)
                .with_identity(identity)
                .with_duration(DURATION_SECONDS)
                .with_grace(GRACE_SECONDS);
            match builder.build().await {
                Ok(manager) => {
                    let (leading, task) = manager.watch().await;
                    return Self { leading, task };
                }
                Err(error) => tracing::warn!(%error, "cannot use the lease yet"),
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    /// Lets another replica take over at once. Drop every copy of `leading` first.
    pub async fn release(self) {
        drop(self.leading);
        if !matches!(tokio::time::timeout(Duration::from_secs(2), self.task).await, Ok(Ok(Ok(_)))) {
            tracing::warn!("could not release the lease: it will lapse");
        }
    }
}
