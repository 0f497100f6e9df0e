//! Limits on attempts. They are counted in the database, so they hold across replicas.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use jiff::Timestamp;

use crate::model::{Actor, Error, Limit, Result};
use crate::store::{AttemptCount, Db, Tx};

/// Past this many addresses, those whose counts end soonest are forgotten. A count by name never is.
pub(crate) const MAX_ADDRESSES: i64 = 100_000;

impl Limit {
    /// An actor is counted by name if they have one. One subscriber has a whole IPv6 /64, so that is one address.
    pub(crate) fn subject(&self, actor: &Actor) -> String {
        let who = match (&actor.name, actor.address.map(|address| address.to_canonical())) {
            (Some(name), _) => name.to_string(),
            (None, Some(IpAddr::V6(address))) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
            (None, Some(address)) => address.to_string(),
            (None, None) => String::new(),
        };
        format!("{} {who}", self.name)
    }

    /// The count in the current window, which starts now if there is none.
    pub(crate) async fn count(&self, db: &mut Db, subject: &str) -> Result<AttemptCount> {
        let stored = db.attempt_count(subject).await?;
        Ok(stored.unwrap_or_else(|| AttemptCount { made: 0, resets_at: db.now + self.per }))
    }
}

impl Tx {
    /// Counts `amount` of what this transaction writes for `who`, or refuses it all. A rollback gives it back.
    pub(crate) async fn consume_limit(&mut self, limit: Limit, who: &str, amount: i64) -> Result<()> {
        let subject = format!("{} {who}", limit.name);
        let AttemptCount { made, resets_at } = limit.count(self, &subject).await?;
        if made + amount > i64::from(limit.attempts) {
            return Err(rate_limited(self.now, resets_at));
        }
        self.upsert_attempt_count(&subject, made + amount, resets_at, false).await
    }
}

pub(crate) fn rate_limited(now: Timestamp, resets_at: Timestamp) -> Error {
    let seconds = resets_at.duration_since(now).as_secs_f64().ceil().max(1.0);
    Error::RateLimited { retry_after: Duration::from_secs_f64(seconds) }
}
