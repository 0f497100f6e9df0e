//! Wicket on Kubernetes.

mod admission;
mod ambient;
mod backend;
mod crd_check;
pub mod doctor;
mod events;
mod injection;
mod keys;
mod lease;
mod network_policy;
mod objects;
mod pod_auth;
mod pod_refusals;
mod pods;
mod secrets;
mod service_accounts;
mod signature;
mod token_review;
mod watches;
mod workloads;

use std::sync::Arc;
use std::time::Duration;

use kube::Client;
use tokio::sync::{Semaphore, watch};

pub use self::injection::{ADMIN_PORT, PROXY_PORT, SidecarSettings};
pub use self::keys::CERTIFICATES_SECRET;
pub use self::lease::Lease;
pub use self::objects::{fetch, list};
pub use self::secrets::ClusterSecrets;
use crate::{Error, Metrics, Policy, Reason};

/// The chart gives its objects these names. CRDs are shared, so a cluster has one installation.
const SERVICE_ACCOUNT: &str = "wicket";
const LINK_SERVICE: &str = "wicket-link";
/// The name of the webhook configurations. They are called in order of name, and ours must rewrite the probes before a
/// service mesh reads them.
const WEBHOOK_CONFIGURATION: &str = "00-wicket";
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
    is_listing_members: watch::Sender<bool>,
    pods: Arc<pods::PodCache>,
    network_policies: Arc<network_policy::PolicyIndex>,
    pod_refusals: Arc<pod_refusals::RefusalIndex>,
    token_reviews: pod_auth::TokenReviews,
    /// Limits concurrent reviews. It is apart from the limit for sidecars' own tokens, so workloads cannot hold those up.
    workload_reviews: Semaphore,
    deferred_events: Arc<events::DeferredEvents>,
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
            is_listing_members: watch::Sender::new(false),
            pods: Arc::default(),
            network_policies: Arc::default(),
            pod_refusals: Arc::default(),
            token_reviews: pod_auth::TokenReviews::default(),
            workload_reviews: Semaphore::new(16),
            deferred_events: Arc::default(),
        })
    }
}

/// Every call to the API server goes through here, so that none hangs and each error names its action.
async fn call_api<T>(action: &str, request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    let unavailable = |cause: String| Reason::Unavailable.because(format!("cannot {action}: {cause}"));
    match tokio::time::timeout(API_TIMEOUT, Box::pin(request)).await {
        Ok(Ok(answer)) => Ok(answer),
        Ok(Err(kube::Error::Api(status))) => {
            let reason = match status.code {
                404 => Reason::NotFound,
                409 => Reason::Conflict,
                400 | 422 => Reason::Invalid,
                403 => Reason::NotAllowed,
                _ => Reason::Unavailable,
            };
            Err(reason.because(format!("cannot {action}: {}", status.message)))
        }
        Ok(Err(other)) => Err(unavailable(other.to_string())),
        Err(_) => Err(unavailable("the Kubernetes API does not answer".to_owned())),
    }
}
