//! Each Gate's rules, or why it is closed.

use wicket_link::{Digest, GateKey, GateRules};

use crate::model::{Error, GateState, Restrictions, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::Json;

/// Why an older program finds a restricted Gate closed. Stored rows are compared with it, so never change it.
const NEEDS_NEWER_WICKET: &str = "the Gate has a restriction that this Wicket cannot enforce: upgrade Wicket, or rewrite the Gate without new fields or empty lists, and then delete it and apply it again";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredGate {
    pub state: GateState,
    /// Never empty.
    pub restrictions: Option<Restrictions>,
}

/// A damaged row gives a closed Gate rather than an error, so that new rules can be projected over it.
fn read_gate(row: &Row) -> Result<StoredGate> {
    let gate: String = row.get("gate")?;
    let damaged = || format!("the stored rules of the Gate {gate} cannot be read");
    let Ok(restrictions) = row.get::<Option<Json<Restrictions>>>("restrictions") else {
        return Ok(StoredGate { state: Err(damaged()), restrictions: None });
    };
    let restrictions = restrictions.map(|Json(restrictions)| restrictions);
    let closed: Option<String> = row.get("closed")?;
    // An older program that closes the Gate changes the reason, and leaves `restricted_rules` out of date.
    let has_restricted_rules = closed.as_deref() == Some(NEEDS_NEWER_WICKET)
        && restrictions.as_ref().is_some_and(|found| found.names.iter().all(|name| Restrictions::is_known(name)));
    let column = if has_restricted_rules { "restricted_rules" } else { "rules" };
    let state = match row.get::<Option<Json<GateRules>>>(column) {
        Ok(Some(Json(rules))) => Ok(rules),
        Ok(None) => Err(closed.unwrap_or_else(damaged)),
        Err(_) => Err(damaged()),
    };
    Ok(StoredGate { state, restrictions })
}

impl Db {
    pub async fn gate(&mut self, gate: &GateKey) -> Result<Option<StoredGate>> {
        let select = "SELECT gate, rules, closed, restrictions, restricted_rules FROM gates WHERE gate = $1";
        self.optional(sql!(select, gate)).await?.as_ref().map(read_gate).transpose()
    }

    /// `NotFound`, with the reason, if the Gate is closed or does not exist.
    pub async fn gate_rules(&mut self, gate: &GateKey) -> Result<GateRules> {
        match self.gate(gate).await? {
            Some(stored) => stored.state.map_err(Error::NotFound),
            None => Err(Error::NotFound(format!("the Gate {gate} does not exist"))),
        }
    }

    pub async fn gate_keys(&mut self) -> Result<Vec<GateKey>> {
        self.all(sql!("SELECT gate FROM gates")).await?.iter().map(|row| row.get("gate")).collect()
    }

    /// In order of namespace and name.
    pub async fn open_gates(&mut self) -> Result<Vec<(GateKey, GateRules)>> {
        let select = "SELECT gate, rules, closed, restrictions, restricted_rules FROM gates ORDER BY gate";
        let mut open = Vec::new();
        for row in self.all(sql!(select)).await? {
            if let Ok(rules) = read_gate(&row)?.state {
                open.push((row.get("gate")?, rules));
            }
        }
        Ok(open)
    }

    /// Of every Gate whose rules can be read.
    pub async fn static_token_digests(&mut self) -> Result<Vec<Digest>> {
        let select = "SELECT COALESCE(rules, restricted_rules) AS rules FROM gates \
                      WHERE COALESCE(rules, restricted_rules) LIKE $1";
        let rows = self.all(sql!(select, r#"%"staticToken":{%"#)).await?;
        let rules = rows.iter().filter_map(|row| row.json::<GateRules>("rules").ok());
        Ok(rules.filter_map(|rules| rules.static_token).map(|token| token.digest).collect())
    }
}

impl Tx {
    pub async fn upsert_gate(&mut self, gate: &GateKey, stored: &StoredGate) -> Result<()> {
        let restrictions = stored.restrictions.as_ref().map(Json);
        let (rules, closed, restricted_rules) = match &stored.state {
            Ok(rules) if restrictions.is_none() => (Some(Json(rules)), None, None),
            Ok(rules) => (None, Some(NEEDS_NEWER_WICKET), Some(Json(rules))),
            Err(reason) => (None, Some(reason.as_str()), None),
        };
        let upsert = "INSERT INTO gates (gate, rules, closed, restrictions, restricted_rules) \
                      VALUES ($1, $2, $3, $4, $5) ON CONFLICT (gate) DO UPDATE \
                      SET rules = $2, closed = $3, restrictions = $4, restricted_rules = $5";
        self.run(sql!(upsert, gate, rules, closed, restrictions, restricted_rules)).await.map(drop)
    }

    /// Returns whether it existed.
    pub async fn delete_gate(&mut self, gate: &GateKey) -> Result<bool> {
        Ok(self.run(sql!("DELETE FROM gates WHERE gate = $1", gate)).await? > 0)
    }
}
