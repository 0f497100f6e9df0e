//! Keeps any one party from filling the audit log.
//!
//! A record that a stranger, a Member or a tenant can cause counts against an account, and an account over its quota
//! loses its own oldest records. So a flood never pushes out anyone else's, and never stops a revocation.

use wicket_link::protocol::ReportedEvent;

use super::Actor;
use crate::clock::MINUTE;
use crate::upkeep::BATCH;
use crate::{Authority, Result};

pub(super) const NATS: &str = "nats";
const MEMBER: &str = "member/";
/// A Member has an account for each of these nouns, so each has this fraction of the quota.
const MEMBER_SHARE: i64 = 8;
const MEMBER_NOUNS: [&str; 10] = [
    "login",
    "session",
    "token",
    "access_token",
    "refresh_token",
    "gateway_token",
    "gate",
    "password",
    "totp",
    "identity",
];
const STRANGERS_ACTIONS: [&str; 3] = ["login.failed", "setup_token.refused", "enrollment.requested"];

pub(super) fn account_of_reports(namespace: &str) -> String {
    format!("reports/{namespace}")
}

/// For one of Wicket's own records. What an administrator or an approver does for others has no account, and is always kept.
pub(super) fn account_of(event: &ReportedEvent) -> Option<String> {
    let (action, target) = (event.action.as_str(), event.target.as_deref()?);
    let noun = action.split('.').next()?;
    let by_system =
        [Actor::SYSTEM, Actor::RESOURCE].iter().any(|actor| actor.name.as_deref() == event.actor.as_deref());
    if noun == "rate_limit" || (event.actor.is_none() && STRANGERS_ACTIONS.contains(&action)) {
        Some("refusals".to_owned())
    } else if let Some(member) = target.strip_prefix(MEMBER).filter(|_| MEMBER_NOUNS.contains(&noun)) {
        let by_another = !by_system && event.actor.as_deref().is_some_and(|actor| actor != member);
        (!by_another).then(|| format!("{target}/{noun}"))
    } else if by_system && matches!(noun, "gate" | "enrollment") {
        Some(format!("resources/{}", target.split('/').nth(1)?))
    } else {
        None
    }
}

impl Authority {
    /// Only an account that has been written to lately can have grown.
    pub(crate) async fn enforce_audit_quotas(&self) -> Result<()> {
        let quota = i64::try_from(self.settings.audit_quota).unwrap_or(i64::MAX);
        let mut db = self.store.read()?;
        let grown = "SELECT account, MAX(running_size) AS written FROM audit WHERE at > $1 AND account IS NOT NULL \
                     GROUP BY account HAVING MAX(running_size) > $2";
        let grown = sql!(grown, db.now - 10 * MINUTE, quota / MEMBER_SHARE);
        for row in db.all(grown).await? {
            let account: String = row.get("account")?;
            let allowed = if account.starts_with(MEMBER) { quota / MEMBER_SHARE } else { quota };
            let excess = row.get::<i64>("written")? - allowed;
            while excess > 0 && self.remove_oldest_records(&account, excess).await? {}
        }
        Ok(())
    }

    /// Whether there may be more.
    async fn remove_oldest_records(&self, account: &str, up_to: i64) -> Result<bool> {
        let remove = "DELETE FROM audit WHERE seq IN \
                      (SELECT seq FROM audit WHERE account = $1 AND running_size < $2 ORDER BY running_size LIMIT $3)";
        let mut tx = self.store.write().await?;
        let removed = tx.run(sql!(remove, account, up_to, BATCH)).await?;
        tx.commit().await?;
        Ok(removed == BATCH as u64)
    }
}
