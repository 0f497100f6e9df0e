//! Reading Members.

use super::Authority;
use crate::model::{Caller, Member, Page, Result, unknown_member};

const MAX_PAGE: i64 = 500;

impl Authority {
    pub async fn member(&self, name: &str) -> Result<Option<Member>> {
        self.store.read()?.member_named(name).await
    }

    /// Members whose name, display name or email contains `search`, in order of name.
    pub async fn search_members(&self, caller: &Caller, search: &str, offset: i64, limit: i64) -> Result<Page<Member>> {
        caller.require_manager()?;
        self.store.read()?.search_members(search.trim(), offset.max(0), limit.clamp(1, MAX_PAGE)).await
    }

    /// The Member `name`, if the caller is that Member or manages them.
    pub async fn accessible_member(&self, caller: &Caller, name: &str) -> Result<Member> {
        caller.require_self_or_manager(name)?;
        self.member(name).await?.ok_or_else(|| unknown_member(name))
    }
}
