//! Rate limits on what an actor attempts.

use super::Authority;
use crate::limits::rate_limited;
use crate::model::{Actor, AuditEvent, Limit, Result};
use crate::store::AttemptCount;

impl Authority {
    /// Counts an attempt, and refuses it if it is over the limit.
    pub async fn attempt(&self, limit: Limit, actor: &Actor) -> Result<()> {
        let subject = limit.subject(actor);
        let allowed = i64::from(limit.attempts);
        // Only the first refusal is written and audited, so a flood costs reads alone.
        let AttemptCount { made, resets_at } = limit.count(&mut self.store.read()?, &subject).await?;
        if made > allowed {
            return Err(rate_limited(self.clock().now(), resets_at));
        }
        let mut tx = self.store.write().await?;
        let AttemptCount { made, resets_at } = limit.count(&mut tx, &subject).await?;
        tx.upsert_attempt_count(&subject, made + 1, resets_at, actor.name.is_none()).await?;
        if made == allowed {
            tx.audit(actor, AuditEvent::new("rate_limit.exceeded", format!("limit/{}", limit.name))).await?;
        }
        tx.commit().await?;
        if made < allowed { Ok(()) } else { Err(rate_limited(self.clock().now(), resets_at)) }
    }

    /// For a limit on failures: call this first, and [`Authority::attempt`] only when one fails.
    pub async fn require_attempts_left(&self, limit: Limit, actor: &Actor) -> Result<()> {
        let AttemptCount { made, .. } = limit.count(&mut self.store.read()?, &limit.subject(actor)).await?;
        if made < i64::from(limit.attempts) { Ok(()) } else { self.attempt(limit, actor).await }
    }
}
