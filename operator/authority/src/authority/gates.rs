//! Reading Gates.

use std::collections::BTreeSet;

use wicket_link::{GateKey, GateRules};

use super::Authority;
use crate::model::{OutdatedSidecar, Restrictions, Result};

impl Authority {
    pub async fn gate_rules(&self, gate: &GateKey) -> Result<GateRules> {
        self.store.read()?.gate_rules(gate).await
    }

    /// Those that the Gate was last stored with, if it had any.
    pub async fn gate_restrictions(&self, gate: &GateKey) -> Result<Option<Restrictions>> {
        Ok(self.store.read()?.gate(gate).await?.and_then(|stored| stored.restrictions))
    }

    /// The Gate's sidecars, on any replica, that lack a rule. It lags by about a second.
    pub async fn outdated_sidecars(&self, gate: &GateKey) -> Result<BTreeSet<OutdatedSidecar>> {
        self.store.read()?.outdated_sidecars(gate).await
    }

    /// Tells the other replicas of this one's outdated sidecars. [`Authority::run`] calls it every second.
    pub async fn save_outdated_sidecars(&self) -> Result<()> {
        self.outdated_sidecars.save(&self.store).await
    }
}
