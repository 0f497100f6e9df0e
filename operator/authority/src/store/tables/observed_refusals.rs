//! What each Gate under `Observe` would have refused.

use jiff::Timestamp;
use wicket_link::GateKey;
use wicket_link::protocol::{Observation, ObservationKey};

use crate::model::secret::digest_of;
use crate::model::{ObservedRefusal, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;

impl Db {
    /// Members come first, and among them those with the most requests.
    pub async fn observed_refusals(&mut self, gate: &GateKey) -> Result<Vec<ObservedRefusal>> {
        let select = "SELECT * FROM observed_refusals WHERE gate = $1 ORDER BY member = '', requests DESC, id";
        self.all(sql!(select, gate)).await?.iter().map(read_refusal).collect()
    }
}

impl Tx {
    pub async fn add_observation(&mut self, gate: &GateKey, observation: &Observation) -> Result<()> {
        let Observation { key, count, example } = observation;
        let upsert = sql!(
            "INSERT INTO observed_refusals (gate, id, member, address, program, route, reason, example, requests, last_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT (gate, id) DO UPDATE \
             SET example = $8, requests = observed_refusals.requests + $9, last_at = $10",
            gate,
            digest_of(&serde_json::json!([key.member, key.address, key.program, key.route, key.reason]).to_string()),
            key.member,
            key.address,
            key.program,
            key.route,
            key.reason,
            example,
            i64::from(*count),
            self.now
        );
        self.run(upsert).await.map(drop)
    }

    /// Keeps the Members' rows before the strangers', and of each the most recent.
    pub async fn trim_observed_refusals(&mut self, gate: &GateKey, keep: i64) -> Result<()> {
        let delete = "DELETE FROM observed_refusals WHERE gate = $1 AND id NOT IN \
                      (SELECT id FROM observed_refusals WHERE gate = $1 ORDER BY member = '', last_at DESC, id LIMIT $2)";
        self.run(sql!(delete, gate, keep)).await.map(drop)
    }

    pub async fn delete_observed_refusals(&mut self, gate: &GateKey) -> Result<()> {
        self.run(sql!("DELETE FROM observed_refusals WHERE gate = $1", gate)).await.map(drop)
    }

    pub async fn prune_observed_refusals(&mut self, last_seen_before: Timestamp) -> Result<()> {
        self.run(sql!("DELETE FROM observed_refusals WHERE last_at < $1", last_seen_before)).await.map(drop)
    }
}

fn read_refusal(row: &Row) -> Result<ObservedRefusal> {
    let key = ObservationKey {
        member: row.get("member")?,
        address: row.get("address")?,
        program: row.get("program")?,
        route: row.get("route")?,
        reason: row.get("reason")?,
    };
    Ok(ObservedRefusal {
        key,
        example: row.get("example")?,
        requests: row.get("requests")?,
        last_seen_at: row.get("last_at")?,
    })
}
