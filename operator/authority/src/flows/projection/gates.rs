//! Keeps the table `gates` in step with the resources.

use wicket_link::{GateKey, GateRules};

use crate::authority::Authority;
use crate::model::{Actor, AuditEvent, Change, Result};

impl Authority {
    /// Projects a Gate. Pass the reason instead of rules when they cannot be used: its sidecars then refuse everyone.
    pub async fn apply_gate(&self, gate: &GateKey, state: Result<GateRules, String>) -> Result<()> {
        if self.store.read()?.gate(gate).await?.as_ref() == Some(&state) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let before = tx.gate(gate).await?;
        tx.upsert_gate(gate, &state).await?;
        let regrant = match (&before, &state) {
            (Some(Ok(old)), Ok(new)) => !make_the_same_grants(old, new),
            _ => true,
        };
        tx.announce(Change::Gate { gate: gate.clone(), regrant });
        let action = if before.is_some() { "gate.updated" } else { "gate.created" };
        let event = AuditEvent::new(action, format!("gate/{gate}")).with_some("closed", state.err());
        tx.audit(&Actor::RESOURCE, event).await?;
        tx.commit().await
    }

    /// Also ends what was issued for this Gate alone, so that a later Gate of the same name inherits nothing.
    pub async fn delete_gate(&self, gate: &GateKey) -> Result<()> {
        let mut tx = self.store.write().await?;
        if tx.delete_gate(gate).await? {
            tx.delete_credentials_at_gate(gate).await?;
            tx.announce(Change::Gate { gate: gate.clone(), regrant: true });
            tx.audit(&Actor::RESOURCE, AuditEvent::new("gate.deleted", format!("gate/{gate}"))).await?;
        }
        tx.commit().await
    }

    /// Closes the Gates that a complete list lacks. Their sessions work again if they come back.
    pub async fn retain_gates(&self, listed: &[GateKey]) -> Result<()> {
        for gate in self.store.read()?.gate_keys().await? {
            if !listed.contains(&gate) {
                self.apply_gate(&gate, Err(format!("the Gate {gate} does not exist"))).await?;
            }
        }
        Ok(())
    }
}

fn make_the_same_grants(old: &GateRules, new: &GateRules) -> bool {
    old.communities == new.communities && old.headers == new.headers && old.assertion_header == new.assertion_header
}
