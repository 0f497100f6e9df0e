use std::sync::Arc;

use arc_swap::ArcSwapOption;
use tokio::sync::watch;
use wicket_link::GateKey;

use super::Gate;

/// The latest version of the Gate that this sidecar serves.
pub struct CurrentGate {
    pub key: GateKey,
    gate: ArcSwapOption<Gate>,
    changes: watch::Sender<()>,
}

impl CurrentGate {
    /// `changes` is signalled whenever the Gate is replaced.
    pub fn new(key: GateKey, changes: watch::Sender<()>) -> Self {
        Self { key, gate: ArcSwapOption::empty(), changes }
    }

    /// Empty before the first sync, and while the operator has closed the Gate.
    pub fn get(&self) -> Option<Arc<Gate>> {
        self.gate.load_full()
    }

    pub fn replace(&self, gate: Option<Gate>) {
        self.gate.store(gate.map(Arc::new));
        self.changes.send_replace(());
    }
}
