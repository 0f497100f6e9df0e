use std::collections::HashSet;

/// The cached grants that a run of events makes out of date.
#[derive(Default)]
pub struct Invalidation {
    pub credentials: HashSet<String>,
    pub members: HashSet<String>,
    pub everything: bool,
}

impl Invalidation {
    pub fn is_empty(&self) -> bool {
        self.credentials.is_empty() && !self.may_restore_access()
    }

    /// Whether a credential that was refused might be good now.
    pub fn may_restore_access(&self) -> bool {
        self.everything || !self.members.is_empty()
    }

    pub fn revokes(&self, credential: &str) -> bool {
        let workload_entry = wicket_link::workload_entry_id(credential);
        self.credentials.contains(credential) || workload_entry.is_some_and(|entry| self.credentials.contains(entry))
    }

    pub fn applies_to(&self, credential: &str, member_id: &str) -> bool {
        self.everything || self.revokes(credential) || self.members.contains(member_id)
    }
}
