//! Released methods that have since been renamed. Each keeps its old name here, hidden from the documentation.
//!
//! A renamed type or function keeps its old name as a hidden re-export, beside its new one.

use std::path::Path;

use crate::cluster::{Cluster, Lease};
use crate::manifests::Diagnostic;
use crate::{Controller, Key, Object, Policy};

impl Cluster {
    #[doc(hidden)]
    pub async fn keep_trust(&self) {
        self.renew_certificates().await;
    }
}

impl Controller {
    #[doc(hidden)]
    pub async fn settled(&self) {
        self.synced().await;
    }
}

impl Diagnostic {
    #[doc(hidden)]
    pub fn repeated(file: &Path, line: usize, key: &Key, first: &Path) -> Self {
        Self::duplicate(file, line, key, first)
    }
}

impl Lease {
    #[doc(hidden)]
    pub async fn contend(cluster: &Cluster, identity: &str) -> Self {
        Self::join_election(cluster, identity).await
    }
}

impl Object {
    #[doc(hidden)]
    pub fn declares_the_same(&self, other: &Self) -> bool {
        self.equals_ignoring_status(other)
    }
}

impl Policy {
    #[doc(hidden)]
    pub fn open(namespace: &str) -> Self {
        Self::unrestricted(namespace)
    }
}
