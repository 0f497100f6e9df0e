//! Keeps track of the linked sidecars that lack a rule, so that a Gate's status and admission can name their pods.
//!
//! A sidecar links to any replica, so each replica copies what it knows to the database. No access decision depends on
//! this: the replica that a sidecar is linked to closes it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use wicket_link::GateKey;

use crate::model::secret::random_id;
use crate::model::{Change, OutdatedSidecar, Result};
use crate::store::{BATCH, Store};

/// How long the rows of a replica that has crashed are believed.
const LIFETIME: Duration = Duration::from_secs(90);
const RENEW_AFTER: Duration = Duration::from_secs(30);
/// The most that one replica stores for one Gate.
const MAX_SIDECARS: usize = 100;

pub(crate) struct OutdatedSidecars {
    replica: String,
    linked: Mutex<Linked>,
    saved: tokio::sync::Mutex<Saved>,
}

#[derive(Default)]
struct Linked {
    /// With the number of streams of each sidecar, since a new one can open before the old one has ended.
    by_gate: HashMap<GateKey, BTreeMap<OutdatedSidecar, usize>>,
    /// The Gates whose rows may be out of date.
    dirty: HashSet<GateKey>,
}

/// This replica's rows.
#[derive(Default)]
struct Saved {
    by_gate: HashMap<GateKey, Vec<OutdatedSidecar>>,
    renew_at: Timestamp,
}

/// The sidecar counts as linked until this is dropped.
pub(crate) struct Registration {
    registry: Arc<OutdatedSidecars>,
    gate: GateKey,
    sidecar: OutdatedSidecar,
}

impl Default for OutdatedSidecars {
    fn default() -> Self {
        Self { replica: random_id(), linked: Mutex::default(), saved: tokio::sync::Mutex::default() }
    }
}

impl OutdatedSidecars {
    pub fn register(self: &Arc<Self>, gate: &GateKey, sidecar: OutdatedSidecar) -> Registration {
        let mut linked = self.linked();
        *linked.by_gate.entry(gate.clone()).or_default().entry(sidecar.clone()).or_default() += 1;
        linked.dirty.insert(gate.clone());
        Registration { registry: self.clone(), gate: gate.clone(), sidecar }
    }

    /// Writes what has changed. With no outdated sidecar it does not touch the database.
    pub async fn save(&self, store: &Store) -> Result<()> {
        let mut saved = self.saved.lock().await;
        self.renew_if_due(store, &mut saved).await?;
        let changed = self.take_changes(&saved);
        let written = self.write(store, &changed, &mut saved).await;
        if written.is_err() {
            self.linked().dirty.extend(changed.into_iter().map(|(gate, _)| gate));
        }
        written
    }

    /// For a replica that stops: its sidecars will link to another.
    pub async fn delete(&self, store: &Store) -> Result<()> {
        if self.saved.lock().await.by_gate.is_empty() {
            return Ok(());
        }
        let mut tx = store.write().await?;
        tx.delete_outdated_sidecars(&self.replica).await?;
        tx.commit().await
    }

    async fn renew_if_due(&self, store: &Store, saved: &mut Saved) -> Result<()> {
        let now = store.clock.now();
        if now < saved.renew_at {
            return Ok(());
        }
        if !saved.by_gate.is_empty() {
            let mut tx = store.write().await?;
            // After a long outage or a restore, the rows are not those that were saved.
            let is_intact = tx.renew_outdated_sidecars(&self.replica, now + LIFETIME).await? == saved.by_gate.len();
            if !is_intact {
                tx.delete_outdated_sidecars(&self.replica).await?;
            }
            tx.commit().await?;
            if !is_intact {
                self.linked().dirty.extend(saved.by_gate.drain().map(|(gate, _)| gate));
            }
        }
        saved.renew_at = now + RENEW_AFTER;
        Ok(())
    }

    fn take_changes(&self, saved: &Saved) -> Vec<(GateKey, Vec<OutdatedSidecar>)> {
        let mut linked = self.linked();
        let mut changed = Vec::new();
        for gate in std::mem::take(&mut linked.dirty) {
            let all = linked.by_gate.get(&gate).into_iter().flat_map(BTreeMap::keys);
            let sidecars: Vec<OutdatedSidecar> = all.take(MAX_SIDECARS).cloned().collect();
            if saved.by_gate.get(&gate).map(Vec::as_slice).unwrap_or_default() != sidecars {
                changed.push((gate, sidecars));
            }
        }
        changed
    }

    async fn write(&self, store: &Store, changed: &[(GateKey, Vec<OutdatedSidecar>)], saved: &mut Saved) -> Result<()> {
        for batch in changed.chunks(BATCH as usize) {
            let mut tx = store.write().await?;
            for (gate, sidecars) in batch {
                tx.set_outdated_sidecars(gate, &self.replica, sidecars, tx.now + LIFETIME).await?;
                let rules = tx.gate(gate).await?.and_then(|stored| stored.state.ok());
                if rules.is_some_and(|rules| !rules.required_rules().is_empty()) {
                    // This makes the leader write the Gate's status again.
                    tx.announce(Change::Gate { gate: gate.clone(), regrant: false });
                }
            }
            tx.commit().await?;
            for (gate, sidecars) in batch {
                if sidecars.is_empty() {
                    saved.by_gate.remove(gate);
                } else {
                    saved.by_gate.insert(gate.clone(), sidecars.clone());
                }
            }
        }
        Ok(())
    }

    fn linked(&self) -> MutexGuard<'_, Linked> {
        self.linked.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut linked = self.registry.linked();
        let Some(sidecars) = linked.by_gate.get_mut(&self.gate) else { return };
        match sidecars.get_mut(&self.sidecar) {
            Some(streams) if *streams > 1 => *streams -= 1,
            _ => drop(sidecars.remove(&self.sidecar)),
        }
        if sidecars.is_empty() {
            linked.by_gate.remove(&self.gate);
        }
        linked.dirty.insert(self.gate.clone());
    }
}
