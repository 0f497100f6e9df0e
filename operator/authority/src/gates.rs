use wicket_link::protocol::{Config, Event};
use wicket_link::{GateKey, GateRules};

use crate::store::{Db, Json};
use crate::{Actor, AuditEvent, Authority, Change, Error, Result};

/// A Gate's rules, or why it has none and lets nobody in.
type Standing = Result<GateRules, String>;

impl Authority {
    /// Projects a Gate. Pass the reason instead of rules when they cannot be used: its sidecars then refuse everyone.
    pub async fn apply_gate(&self, gate: &GateKey, standing: Result<GateRules, String>) -> Result<()> {
        if self.store.read()?.gate(gate).await?.as_ref() == Some(&standing) {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        let before = tx.gate(gate).await?;
        let upsert = "INSERT INTO gates (gate, rules, closed) VALUES ($1, $2, $3) \
                      ON CONFLICT (gate) DO UPDATE SET rules = $2, closed = $3";
        tx.run(sql!(upsert, gate, standing.as_ref().ok().map(Json), standing.as_ref().err())).await?;
        let regrant = match (&before, &standing) {
            (Some(Ok(old)), Ok(new)) => {
                (&old.communities, &old.headers, &old.assertion_header)
                    != (&new.communities, &new.headers, &new.assertion_header)
            }
            _ => true,
        };
        tx.announce(Change::Gate { gate: gate.clone(), regrant });
        let action = if before.is_some() { "gate.updated" } else { "gate.created" };
        tx.audit(&Actor::RESOURCE, AuditEvent::new(action, format!("gate/{gate}")).with_some("closed", standing.err()))
            .await?;
        tx.commit().await
    }

    /// Also ends what was issued for this Gate alone, so that a later Gate of the same name inherits nothing.
    pub async fn delete_gate(&self, gate: &GateKey) -> Result<()> {
        let mut tx = self.store.write().await?;
        if tx.run(sql!("DELETE FROM gates WHERE gate = $1", gate)).await? > 0 {
            tx.run(sql!("DELETE FROM credentials WHERE gate = $1", gate)).await?;
            tx.announce(Change::Gate { gate: gate.clone(), regrant: true });
            tx.audit(&Actor::RESOURCE, AuditEvent::new("gate.deleted", format!("gate/{gate}"))).await?;
        }
        tx.commit().await
    }

    /// Closes the Gates that a complete list lacks. Their sessions work again if they come back.
    pub async fn retain_gates(&self, listed: &[GateKey]) -> Result<()> {
        for row in self.store.read()?.all(sql!("SELECT gate FROM gates")).await? {
            let gate: GateKey = row.get("gate")?;
            if !listed.contains(&gate) {
                self.apply_gate(&gate, Err(format!("the Gate {gate} does not exist"))).await?;
            }
        }
        Ok(())
    }

    pub async fn gate_rules(&self, gate: &GateKey) -> Result<GateRules> {
        self.store.read()?.gate_rules(gate).await
    }

    pub(crate) async fn configuration(&self, gate: &GateKey) -> Result<Event> {
        let mut db = self.store.read()?;
        let rules = match db.gate_rules(gate).await {
            Err(Error::NotFound(reason)) => return Ok(Event::Closed { reason }),
            other => other?,
        };
        Ok(Event::Config(Box::new(Config {
            portal_url: self.settings.portal_url.clone(),
            title: self.settings.title.clone(),
            cookie_name: rules.cookie_name.clone().unwrap_or_else(|| self.settings.cookie_name.clone()),
            session_seconds: self.settings.session_lifetime.as_secs(),
            static_grant: self.static_grant(&mut db, gate, &rules).await?,
            rules,
        })))
    }
}

impl Db {
    async fn gate(&mut self, gate: &GateKey) -> Result<Option<Standing>> {
        let Some(row) = self.optional(sql!("SELECT rules, closed FROM gates WHERE gate = $1", gate)).await? else {
            return Ok(None);
        };
        Ok(Some(match row.get::<Option<Json<GateRules>>>("rules") {
            Ok(Some(Json(rules))) => Ok(rules),
            Ok(None) => Err(row.get("closed")?),
            // Closed rather than failed, so that new rules can be projected over it.
            Err(_) => Err(format!("the stored rules of the Gate {gate} cannot be read")),
        }))
    }

    pub(crate) async fn gate_rules(&mut self, gate: &GateKey) -> Result<GateRules> {
        let standing = self.gate(gate).await?.unwrap_or_else(|| Err(format!("the Gate {gate} does not exist")));
        standing.map_err(Error::NotFound)
    }
}
