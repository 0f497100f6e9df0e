//! Keeps the database in step with the resources.
//!
//! `reconcile` works on a [`Backend`]: the Kubernetes API in `cluster`, or the YAML files of `folder`. `cluster` also
//! holds what only Kubernetes needs: admission, injection, publishing certificates and the check of a sidecar's pod.

mod backend;
mod certificates;
pub mod cluster;
mod compat;
mod convert;
pub mod empty_lists;
mod error;
pub mod folder;
mod kinds;
pub mod manifests;
mod metrics;
mod network_peers;
mod object;
mod policy;
mod reconcile;
mod restrictions;
mod schema;
mod setup_token;
pub mod specs;
pub mod urls;
mod workload_entries;

#[doc(hidden)]
pub use backend::WorkloadStatus as Survey;
pub use backend::{Backend, Event, Owner, Secret, Secrets, WorkloadStatus, Workloads, WriteOutcome};
pub use certificates::{Certificates, server_config};
#[doc(hidden)]
pub use error::Error as Fault;
pub use error::{Error, Reason};
pub use metrics::Metrics;
pub use object::{Key, Object};
pub use policy::{Policy, Tenant};
pub use reconcile::Controller;
pub use setup_token::{SETUP_TOKEN_SECRET, issue_setup_token};
