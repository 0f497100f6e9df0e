//! Keeps the database in step with the resources.

mod communities;
mod gates;
mod members;
mod providers;
mod workloads;

pub use providers::ProviderStatus;
