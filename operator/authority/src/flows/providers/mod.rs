//! Adding and changing providers, at the portal or from the environment.

mod management;
mod seed;

pub use management::ProviderChange;
