//! Keeps the table `gates` in step with the resources.

use wicket_link::{GateKey, GateRules, Mode};

use crate::authority::Authority;
use crate::model::{Actor, AuditEvent, Change, GateState, Restrictions, Result};
use crate::store::StoredGate;

impl Authority {
    /// Projects a Gate. Pass the reason instead of rules when they cannot be used: its sidecars then refuse everyone,
    /// and its recorded restrictions stay.
    pub async fn apply_gate(&self, gate: &GateKey, state: Result<GateRules, String>) -> Result<()> {
        let restrictions = state.is_ok().then(Restrictions::default);
        self.project_gate(gate, state, restrictions).await
    }

    /// The same, and records the restrictions that 0.1.0 lacks. While there are any, that version finds the Gate closed.
    pub async fn apply_restricted_gate(
        &self,
        gate: &GateKey,
        state: Result<GateRules, String>,
        restrictions: Restrictions,
    ) -> Result<()> {
        self.project_gate(gate, state, Some(restrictions)).await
    }

    /// With no `declared` restrictions, the recorded ones stay.
    async fn project_gate(&self, gate: &GateKey, state: GateState, declared: Option<Restrictions>) -> Result<()> {
        let stored = self.store.read()?.gate(gate).await?;
        if stored.as_ref() == Some(&updated(stored.as_ref(), &state, declared.as_ref())) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let before = tx.gate(gate).await?;
        let after = updated(before.as_ref(), &state, declared.as_ref());
        tx.upsert_gate(gate, &after).await?;
        if before.as_ref().is_some_and(|before| differ_only_in_revision(before, &after)) {
            return tx.commit().await;
        }
        if state.as_ref().is_ok_and(|rules| rules.mode == Mode::Enforce) {
            tx.delete_observed_refusals(gate).await?;
        }
        let regrant = match (before.as_ref().map(|before| &before.state), &state) {
            (Some(Ok(old)), Ok(new)) => !make_the_same_grants(old, new),
            _ => true,
        };
        tx.announce(Change::Gate { gate: gate.clone(), regrant });
        let action = if before.is_some() { "gate.updated" } else { "gate.created" };
        let is_observing = state.as_ref().is_ok_and(|rules| rules.mode == Mode::Observe);
        let event = AuditEvent::new(action, format!("gate/{gate}"))
            .with_some("mode", is_observing.then_some("Observe"))
            .with_some("closed", state.err());
        tx.audit(&Actor::RESOURCE, event).await?;
        tx.commit().await
    }

    /// Closes a Gate, unless it has been projected again since `recorded` was read.
    pub async fn close_gate_if_unchanged(&self, gate: &GateKey, recorded: &Restrictions, reason: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        let is_unchanged = |stored: &StoredGate| stored.state.is_ok() && stored.restrictions.as_ref() == Some(recorded);
        if let Some(stored) = tx.gate(gate).await?.filter(is_unchanged) {
            tx.upsert_gate(gate, &StoredGate { state: Err(reason.to_owned()), ..stored }).await?;
            tx.announce(Change::Gate { gate: gate.clone(), regrant: true });
            let event = AuditEvent::new("gate.updated", format!("gate/{gate}")).with("closed", reason);
            tx.audit(&Actor::SYSTEM, event).await?;
        }
        tx.commit().await
    }

    /// Also ends what was issued for this Gate alone, so that a later Gate of the same name inherits nothing.
    pub async fn delete_gate(&self, gate: &GateKey) -> Result<()> {
        let mut tx = self.store.write().await?;
        if tx.delete_gate(gate).await? {
            tx.delete_credentials_at_gate(gate).await?;
            tx.delete_observed_refusals(gate).await?;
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

fn updated(before: Option<&StoredGate>, state: &GateState, declared: Option<&Restrictions>) -> StoredGate {
    let recorded = before.and_then(|before| before.restrictions.as_ref());
    let mut restrictions = declared.or(recorded).cloned().unwrap_or_default();
    if let Ok(rules) = state {
        restrictions.names.extend(rules.required_rules().into_iter().map(str::to_owned));
    }
    StoredGate { state: state.clone(), restrictions: Some(restrictions).filter(|found| !found.names.is_empty()) }
}

fn differ_only_in_revision(before: &StoredGate, after: &StoredGate) -> bool {
    let [old_names, new_names] = [before, after].map(|gate| gate.restrictions.as_ref().map(|found| &found.names));
    before.state == after.state && old_names == new_names
}

fn make_the_same_grants(old: &GateRules, new: &GateRules) -> bool {
    old.communities == new.communities && old.headers == new.headers && old.assertion_header == new.assertion_header
}
