//! The groups that access requests give. No credential holds one: each lookup reads them afresh.

use wicket_link::Identity;

use crate::model::{AccessPhase, AccessRequest, Member, Result};
use crate::store::Db;

impl Db {
    /// The requests that give the Member a group now. Each is checked again, so none depends on having been ended in time.
    pub(crate) async fn requests_in_effect(&mut self, member: &Member) -> Result<Vec<AccessRequest>> {
        let mut in_effect = Vec::new();
        if !member.has_active_requests {
            return Ok(in_effect);
        }
        for request in self.open_access_requests_of_member(&member.id).await? {
            let is_running = request.phase == AccessPhase::Active && self.now < request.due_at();
            if is_running
                && request.obstacle(self.access_policy(&request.policy).await?.as_ref(), Some(member)).is_none()
            {
                in_effect.push(request);
            }
        }
        Ok(in_effect)
    }
}

/// They come first, since a header that is too long loses its last groups.
pub(crate) fn with_requested_groups(mut identity: Identity, requests: &[AccessRequest]) -> Identity {
    for group in requests.iter().filter_map(|request| request.group.as_ref()) {
        if !identity.groups.contains(group) {
            identity.groups.insert(0, group.clone());
        }
    }
    identity
}
