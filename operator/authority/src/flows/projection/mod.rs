//! Keeps the database in step with the resources.

mod communities;
mod gates;
mod members;
mod providers;

pub use providers::ProviderStatus;
