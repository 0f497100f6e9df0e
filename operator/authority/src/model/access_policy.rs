//! A group that Members can ask to be in for a while.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use wicket_link::{Access, Role};

use super::member::Member;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessPolicy {
    pub name: String,
    pub group: String,
    pub eligible: MemberSelector,
    pub approvers: MemberSelector,
    pub max_duration: Duration,
}

/// Matches whoever is in each list that is present, as a Gate's `access` does. With no list it matches nobody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MemberSelector {
    pub groups: Option<Vec<String>>,
    pub members: Option<Vec<String>>,
    pub roles: Option<Vec<Role>>,
}

impl MemberSelector {
    /// [`Member::identity`] has none of the groups that requests gave, so those count for nothing here.
    pub fn matches(&self, member: &Member) -> bool {
        let Self { groups, members, roles } = self.clone();
        let lists = Access { groups, members, roles, ..Access::default() };
        !member.suspended && !lists.admits_everyone() && lists.check(&member.identity(), member.role).is_ok()
    }
}

/// As a resource writes it, such as `1h30m`.
pub fn duration_text(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let parts = [(seconds / 3600, 'h'), (seconds / 60 % 60, 'm'), (seconds % 60, 's')];
    parts.into_iter().filter(|(count, _)| *count > 0).map(|(count, unit)| format!("{count}{unit}")).collect()
}
