//! A request that is restored from a backup has a new uid, which its signature does not cover. So its decision counts
//! only if the database holds the same one.

use super::projection::{Decision, EnrollmentDeclaration};
use crate::authority::Authority;
use crate::model::{Actor, Enrollment, Phase, RequestedAccess, Result};
use crate::store::Tx;

impl Authority {
    /// Gives the stored request the uid of `claimed`, if it is the same request with the same decision. Call this before
    /// [`Authority::apply_enrollment`], which takes any other uid for a new request and revokes the old token.
    ///
    /// The decision in `claimed` need not be signed, since this decides nothing. `asked` is the resource's spec.
    pub async fn adopt_restored_enrollment(
        &self,
        claimed: &EnrollmentDeclaration,
        asked: &RequestedAccess,
    ) -> Result<()> {
        let is_candidate =
            |stored: &Enrollment| stored.user_code.is_none() && stored.uid() != Some(claimed.uid.as_str());
        if !claimed.by_hand
            || !self.store.read()?.enrollment(&claimed.request).await?.as_ref().is_some_and(is_candidate)
        {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        if let Some(stored) = tx.enrollment(&claimed.request).await?.filter(is_candidate)
            && is_same_request(&mut tx, &stored, claimed, asked).await?
        {
            tx.set_enrollment_uid(&claimed.request, &claimed.uid).await?;
            // For an absent one, applying it records this.
            if !stored.absent {
                tx.audit(&Actor::SYSTEM, stored.event("enrollment.restored")).await?;
            }
        }
        tx.commit().await
    }
}

async fn is_same_request(
    tx: &mut Tx,
    stored: &Enrollment,
    claimed: &EnrollmentDeclaration,
    asked: &RequestedAccess,
) -> Result<bool> {
    // 0.1.0 did not record this.
    let first_asked = tx.requested_access(&stored.request).await?;
    let has_same_decision = match (&claimed.decision, stored.phase) {
        (Decision::Approved { member, .. }, Phase::Approved | Phase::Issued) => {
            // The Member may not have been restored yet.
            let holder = tx.stored_member(stored.member_id.as_deref().unwrap_or_default()).await?;
            holder.is_some_and(|holder| holder.declared.name == *member)
        }
        (Decision::Denied { .. }, Phase::Denied) => true,
        // The backup is older than the denial.
        (Decision::Pending, Phase::Denied) => first_asked.as_ref() == Some(asked),
        _ => false,
    };
    // An approval that names no community stores the Member's only one.
    let named_no_community = first_asked.as_ref().is_none_or(|first| first.terms.community.is_none());
    let mut terms = claimed.terms.clone();
    if named_no_community && terms.community.is_none() {
        terms.community.clone_from(&stored.terms.community);
    }
    Ok(has_same_decision
        && terms == stored.terms
        && claimed.label == stored.label
        && first_asked.is_none_or(|first| first.secret_name == asked.secret_name))
}
