//! Keeps the database in step with the resources.
//!
//! `reconcile` works on a [`Backend`]: the Kubernetes API in `cluster`, or the YAML files of `folder`. `cluster` also
//! holds what only Kubernetes needs: admission, injection, publishing certificates and the check of a sidecar's pod.

mod backend;
mod certificates;
pub mod cluster;
mod convert;
pub mod empty_lists;
mod fault;
pub mod folder;
mod kinds;
pub mod manifests;
mod metrics;
mod network_peers;
mod object;
mod policy;
mod reconcile;
mod schema;
mod setup_token;
pub mod specs;

pub use backend::{Backend, Event, Owner, Secret, Secrets, Survey, Workloads, Written};
pub use certificates::{Certificates, server_config};
pub use fault::{Fault, Reason};
pub use metrics::Metrics;
pub use object::{Key, Object};
pub use policy::{Policy, Tenant};
pub use reconcile::Controller;
pub use setup_token::{SETUP_TOKEN_SECRET, issue_setup_token};
