//! Wicket on Kubernetes.

mod admission;
mod backend;
pub mod doctor;
mod injection;
mod keys;
mod lease;
mod network_policy;
mod objects;
mod peers;
mod pods;
mod schema;
mod secrets;
mod signature;
mod watches;
mod workloads;

use std::sync::Arc;
use std::time::Duration;

use kube::Client;
use tokio::sync::watch;

pub use self::injection::SidecarSettings;
pub use self::keys::CERTIFICATES_SECRET;
pub use self::lease::Lease;
pub use self::objects::fetch;
pub use self::secrets::ClusterSecrets;
use crate::{Fault, Metrics, Policy, Reason};

/// The chart gives its objects these names. CRDs are shared, so a cluster has one installation.
const SERVICE_ACCOUNT: &str = "wicket";
const LINK_SERVICE: &str = "wicket-link";
/// Webhooks are called in order of name, and a mesh must find the probes rewritten already.
const WEBHOOKS: &str = "00-wicket";
const ROOTS_CONFIG_MAP: &str = "wicket-roots";
const MANAGER: &str = "wicket";
pub const LINK_PORT: u16 = 8443;

const API_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Clone, Debug)]
pub struct Settings {
    pub sidecar: SidecarSettings,
    /// How long a new CA is published before it signs.
    pub ca_overlap: Duration,
    /// The approver of a request must be neither its Member nor whoever applied it.
    pub separate_approver: bool,
}

pub struct Cluster {
    client: Client,
    policy: Policy,
    settings: Settings,
    metrics: Metrics,
    secrets: ClusterSecrets,
    keys: watch::Sender<Option<Arc<keys::Keys>>>,
    pods: Arc<pods::Pods>,
    network_policies: Arc<network_policy::Known>,
    peers: peers::Reviewed,
}

impl Cluster {
    pub fn new(client: Client, policy: Policy, settings: Settings, metrics: Metrics) -> Arc<Self> {
        Arc::new(Self {
            secrets: ClusterSecrets(client.clone()),
            client,
            policy,
            settings,
            metrics,
            keys: watch::Sender::new(None),
            pods: Arc::default(),
            network_policies: Arc::default(),
            peers: peers::Reviewed::default(),
        })
    }
}

/// Every call to the API server goes through here, so that none hangs and each error names its action.
async fn call<T>(action: &str, request: impl Future<Output = kube::Result<T>>) -> Result<T, Fault> {
    let unavailable = |cause: String| Reason::Unavailable.because(format!("cannot {action}: {cause}"));
    let answer = tokio::time::timeout(API_TIMEOUT, Box::pin(request)).await;
    answer.map_err(|_| unavailable("the Kubernetes API does not answer".to_owned()))?.map_err(|error| match error {
        kube::Error::Api(status) => {
            let reason = match status.code {
                404 => Reason::NotFound,
                409 => Reason::Conflict,
                400 | 422 => Reason::Invalid,
                403 => Reason::NotAllowed,
                _ => Reason::Unavailable,
            };
            reason.because(format!("cannot {action}: {}", status.message))
        }
        other => unavailable(other.to_string()),
    })
}
