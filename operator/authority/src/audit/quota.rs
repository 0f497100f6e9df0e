//! Keeps any one party from filling the audit log.
//!
//! A record that an anonymous client, a Member or a tenant can cause counts against an account, and an account over its
//! quota loses its own oldest records. So a flood never pushes out anyone else's, and never stops a revocation.

use wicket_link::protocol::ReportedEvent;

use crate::model::clock::MINUTE;
use crate::model::{Actor, Result};
use crate::store::{BATCH, Store};

pub(crate) const NATS_ACCOUNT: &str = "nats";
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
const ANONYMOUS_ACTIONS: [&str; 3] = ["login.failed", "setup_token.refused", "enrollment.requested"];

pub(crate) fn account_of_reports(namespace: &str) -> String {
    format!("reports/{namespace}")
}

/// For one of Wicket's own records. What an administrator or an approver does for others has no account, and is always
/// kept.
pub(super) fn account_of(event: &ReportedEvent) -> Option<String> {
    let action = event.action.as_str();
    let target = event.target.as_deref()?;
    let noun = action.split('.').next()?;
    let by_system =
        [Actor::SYSTEM, Actor::RESOURCE].iter().any(|actor| actor.name.as_deref() == event.actor.as_deref());
    if noun == "rate_limit" || (event.actor.is_none() && ANONYMOUS_ACTIONS.contains(&action)) {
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

/// `quota` is in bytes. Only an account that has been written to lately can have grown past it.
pub(crate) async fn enforce_audit_quotas(store: &Store, quota: u64) -> Result<()> {
    let quota = i64::try_from(quota).unwrap_or(i64::MAX);
    let mut db = store.read()?;
    let since = db.now - 10 * MINUTE;
    for account in db.audit_accounts_over(quota / MEMBER_SHARE, since).await? {
        let allowed = if account.name.starts_with(MEMBER) { quota / MEMBER_SHARE } else { quota };
        let excess = account.written - allowed;
        if excess > 0 {
            delete_oldest_records(store, &account.name, excess).await?;
        }
    }
    Ok(())
}

async fn delete_oldest_records(store: &Store, account: &str, bytes: i64) -> Result<()> {
    loop {
        let mut tx = store.write_with_low_priority().await?;
        let deleted = tx.delete_oldest_audit_records(account, bytes).await?;
        tx.commit().await?;
        if deleted < BATCH as usize {
            return Ok(());
        }
    }
}
