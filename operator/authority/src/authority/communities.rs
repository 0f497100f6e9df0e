//! Reading Communities.

use super::Authority;
use crate::model::{Community, Result};

impl Authority {
    pub async fn community(&self, name: &str) -> Result<Option<Community>> {
        self.store.read()?.community(name).await
    }

    pub async fn communities(&self) -> Result<Vec<Community>> {
        self.store.read()?.communities().await
    }
}
