//! The summary of what a Gate under `Observe` would refuse.

use wicket_link::protocol::{Observation, ObservationKey};
use wicket_link::{GateKey, Mode};

use crate::authority::Authority;
use crate::model::clock::MINUTE;
use crate::model::names::truncate;
use crate::model::{Caller, Limit, ObservedRefusal, Result};

const GATE_OBSERVATIONS: Limit = Limit { name: "gate-observations", attempts: 12_000, per: MINUTE };
const NAMESPACE_OBSERVATIONS: Limit = Limit { name: "namespace-observations", attempts: 60_000, per: MINUTE };
/// For one Gate.
const MAX_ROWS: i64 = 1000;

impl Authority {
    /// Adds a sidecar's counts. Those that arrive once the Gate has left `Observe` are dropped.
    pub async fn record_observations(&self, gate: &GateKey, observations: &[Observation]) -> Result<()> {
        let mut tx = self.store.write_with_low_priority().await?;
        if tx.gate_rules(gate).await?.mode != Mode::Observe {
            return Ok(());
        }
        let amount = observations.len() as i64;
        tx.consume_limit(GATE_OBSERVATIONS, &gate.to_string(), amount).await?;
        tx.consume_limit(NAMESPACE_OBSERVATIONS, &gate.namespace, amount).await?;
        for observation in observations {
            tx.add_observation(gate, &bounded(observation)).await?;
        }
        tx.trim_observed_refusals(gate, MAX_ROWS).await?;
        tx.commit().await
    }

    pub async fn observed_refusals(&self, caller: &Caller, gate: &GateKey) -> Result<Vec<ObservedRefusal>> {
        caller.require_manager()?;
        self.store.read()?.observed_refusals(gate).await
    }
}

/// A pod is trusted no more than its namespace.
fn bounded(Observation { key, count, example }: &Observation) -> Observation {
    let [member, address, program, route, reason, example] =
        [&key.member, &key.address, &key.program, &key.route, &key.reason, example]
            .map(|text| truncate(text).to_owned());
    Observation { key: ObservationKey { member, address, program, route, reason }, count: *count, example }
}
