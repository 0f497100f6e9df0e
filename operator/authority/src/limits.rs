//! Limits on attempts. They are counted in the database, so they hold across replicas.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use jiff::Timestamp;

use crate::store::{Db, Tx};
use crate::upkeep::BATCH;
use crate::{Actor, AuditEvent, Authority, Error, Result};

/// Past this many addresses, those whose counts end soonest are forgotten. A count by name never is.
const MAX_ADDRESSES: i64 = 100_000;

#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub name: &'static str,
    pub attempts: u32,
    /// Counted from the first attempt.
    pub per: Duration,
}

impl Limit {
    /// An actor is counted by name if they have one. One subscriber has a whole IPv6 /64, so that is one address.
    fn subject(&self, actor: &Actor) -> String {
        let who = match (&actor.name, actor.address.map(|address| address.to_canonical())) {
            (Some(name), _) => name.to_string(),
            (None, Some(IpAddr::V6(address))) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
            (None, Some(address)) => address.to_string(),
            (None, None) => String::new(),
        };
        format!("{} {who}", self.name)
    }

    /// The attempts made so far and when they will be forgotten.
    async fn standing(&self, db: &mut Db, subject: &str) -> Result<(i64, Timestamp)> {
        let select =
            sql!("SELECT made, resets_at FROM attempts WHERE subject = $1 AND resets_at > $2", subject, db.now);
        match db.optional(select).await? {
            Some(row) => Ok((row.get("made")?, row.get("resets_at")?)),
            None => Ok((0, db.now + self.per)),
        }
    }
}

impl Authority {
    /// Counts an attempt, and refuses it if it is over the limit.
    pub async fn attempt(&self, limit: Limit, actor: &Actor) -> Result<()> {
        let (subject, allowed) = (limit.subject(actor), i64::from(limit.attempts));
        // Only the first refusal is written and audited, so a flood costs reads alone.
        let (made, resets_at) = limit.standing(&mut self.store.read()?, &subject).await?;
        if made > allowed {
            return Err(refusal(self.clock().now(), resets_at));
        }
        let mut tx = self.store.write().await?;
        let (made, resets_at) = limit.standing(&mut tx, &subject).await?;
        tx.save_count(&subject, made + 1, resets_at, actor.name.is_none()).await?;
        if made == allowed {
            tx.audit(actor, AuditEvent::new("rate_limit.exceeded", format!("limit/{}", limit.name))).await?;
        }
        tx.commit().await?;
        if made < allowed { Ok(()) } else { Err(refusal(self.clock().now(), resets_at)) }
    }

    /// For a limit on failures: call this first, and [`Authority::attempt`] only when one fails.
    pub async fn require_attempts_left(&self, limit: Limit, actor: &Actor) -> Result<()> {
        let (made, _) = limit.standing(&mut self.store.read()?, &limit.subject(actor)).await?;
        if made < i64::from(limit.attempts) { Ok(()) } else { self.attempt(limit, actor).await }
    }
}

impl Tx {
    /// Counts `amount` of what this transaction writes for `who`, or refuses it all. A rollback gives it back.
    pub(crate) async fn meter(&mut self, limit: Limit, who: &str, amount: i64) -> Result<()> {
        let subject = format!("{} {who}", limit.name);
        let (made, resets_at) = limit.standing(self, &subject).await?;
        if made + amount > i64::from(limit.attempts) {
            return Err(refusal(self.now, resets_at));
        }
        self.save_count(&subject, made + amount, resets_at, false).await
    }

    async fn save_count(&mut self, subject: &str, made: i64, resets_at: Timestamp, by_address: bool) -> Result<()> {
        let upsert = "INSERT INTO attempts (subject, made, resets_at, by_address) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (subject) DO UPDATE SET made = $2, resets_at = $3";
        self.run(sql!(upsert, subject, made, resets_at, by_address)).await.map(drop)
    }

    pub(crate) async fn prune_attempts(&mut self) -> Result<usize> {
        let ended = sql!("DELETE FROM attempts WHERE resets_at <= $1", self.now);
        self.run(ended).await?;
        let excess = "DELETE FROM attempts WHERE subject IN \
                      (SELECT subject FROM attempts WHERE by_address = 1 ORDER BY resets_at DESC LIMIT $1 OFFSET $2)";
        // Each step sorts the table, so it takes a long one.
        Ok(self.run(sql!(excess, 50 * BATCH, MAX_ADDRESSES)).await? as usize)
    }
}

fn refusal(now: Timestamp, resets_at: Timestamp) -> Error {
    let seconds = resets_at.duration_since(now).as_secs_f64().ceil().max(1.0);
    Error::RateLimited { retry_after: Duration::from_secs_f64(seconds) }
}
