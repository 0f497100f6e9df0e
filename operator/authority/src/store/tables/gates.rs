//! Each Gate's rules, or why it is closed.

use wicket_link::{Digest, GateKey, GateRules};

use crate::model::{Error, GateState, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::Json;

impl Db {
    pub async fn gate(&mut self, gate: &GateKey) -> Result<Option<GateState>> {
        let Some(row) = self.optional(sql!("SELECT rules, closed FROM gates WHERE gate = $1", gate)).await? else {
            return Ok(None);
        };
        let state = match row.get::<Option<Json<GateRules>>>("rules") {
            Ok(Some(Json(rules))) => Ok(rules),
            Ok(None) => Err(row.get("closed")?),
            // Closed rather than failed, so that new rules can be projected over it.
            Err(_) => Err(format!("the stored rules of the Gate {gate} cannot be read")),
        };
        Ok(Some(state))
    }

    /// `NotFound`, with the reason, if the Gate is closed or does not exist.
    pub async fn gate_rules(&mut self, gate: &GateKey) -> Result<GateRules> {
        match self.gate(gate).await? {
            Some(state) => state.map_err(Error::NotFound),
            None => Err(Error::NotFound(format!("the Gate {gate} does not exist"))),
        }
    }

    pub async fn gate_keys(&mut self) -> Result<Vec<GateKey>> {
        self.all(sql!("SELECT gate FROM gates")).await?.iter().map(|row| row.get("gate")).collect()
    }

    /// Their names, without the namespace, and their rules. In order of namespace and name.
    pub async fn open_gates(&mut self) -> Result<Vec<(String, GateRules)>> {
        let rows = self.all(sql!("SELECT * FROM gates WHERE rules IS NOT NULL ORDER BY gate")).await?;
        let read = |row: &Row| {
            let key: String = row.get("gate")?;
            let name = key.rsplit('/').next().unwrap_or_default();
            Ok((name.to_owned(), row.json("rules")?))
        };
        rows.iter().map(read).collect()
    }

    /// Of every Gate whose rules can be read.
    pub async fn static_token_digests(&mut self) -> Result<Vec<Digest>> {
        let rows = self.all(sql!("SELECT rules FROM gates WHERE rules LIKE $1", r#"%"staticToken":{%"#)).await?;
        let rules = rows.iter().filter_map(|row| row.json::<GateRules>("rules").ok());
        Ok(rules.filter_map(|rules| rules.static_token).map(|token| token.digest).collect())
    }
}

impl Tx {
    pub async fn upsert_gate(&mut self, gate: &GateKey, state: &GateState) -> Result<()> {
        let upsert = "INSERT INTO gates (gate, rules, closed) VALUES ($1, $2, $3) \
                      ON CONFLICT (gate) DO UPDATE SET rules = $2, closed = $3";
        self.run(sql!(upsert, gate, state.as_ref().ok().map(Json), state.as_ref().err())).await.map(drop)
    }

    /// Returns whether it existed.
    pub async fn delete_gate(&mut self, gate: &GateKey) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM gates WHERE gate = $1", gate)).await? > 0)
    }
}
