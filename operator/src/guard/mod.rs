//! `wicket guard` and `wicket unguard`.

mod apply;
mod cluster;
mod gate;
mod manifests;
mod neighbours;
mod plan;
mod remove;
mod rollout;
mod workload;

pub use self::apply::{Args as GuardArgs, run as guard};
pub use self::remove::{Args as UnguardArgs, run as unguard};
