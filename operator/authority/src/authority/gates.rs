//! Reading Gates.

use wicket_link::{GateKey, GateRules};

use super::Authority;
use crate::model::Result;

impl Authority {
    pub async fn gate_rules(&self, gate: &GateKey) -> Result<GateRules> {
        self.store.read()?.gate_rules(gate).await
    }
}
