//! The part of a grant that a Member's credentials have in common, kept once for them all.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use wicket_link::{Claims, CommunityRole, CredentialKind, Identity, Scopes};

use crate::rate_limit::Subject;
use crate::request::Fields;

/// Whose credential it is, and what it may do. Ordered like [`super::Entry`].
#[derive(PartialEq)]
#[repr(C)]
pub struct Holder {
    pub kind: CredentialKind,
    /// The identity headers, ready to be sent.
    pub fields: Fields,
    pub subject: Subject,
    pub member: Identity,
    pub community: Option<CommunityRole>,
    pub scopes: Scopes,
    pub webhook_path: Option<String>,
}

impl Holder {
    pub fn claims(&self) -> Claims<'_> {
        let Self { kind, member, community, scopes, webhook_path, .. } = self;
        Claims { kind: *kind, member, community, scopes, webhook_path }
    }

    /// Roughly, in bytes. The identity is held twice: for the rules and in the headers.
    pub fn size(&self) -> usize {
        size_of::<Self>() + 2 * self.fields.as_bytes().len() + 64 * self.member.groups.len()
    }
}

/// The latest of each Member and kind. Any difference at all keeps two holders apart, so sharing changes no decision.
#[derive(Default)]
pub struct Holders(HashMap<(Subject, CredentialKind), Weak<Holder>>);

impl Holders {
    pub fn share(&mut self, holder: Holder) -> Arc<Holder> {
        let latest = self.0.entry((holder.subject, holder.kind)).or_default();
        latest.upgrade().filter(|known| **known == holder).unwrap_or_else(|| {
            let holder = Arc::new(holder);
            *latest = Arc::downgrade(&holder);
            holder
        })
    }

    pub fn sweep(&mut self) {
        self.0.retain(|_, holder| holder.strong_count() > 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grants::Entry;
    use crate::model::operator::{digest, grant};

    #[test]
    fn only_grants_that_allow_and_say_the_same_share_a_holder() {
        let shares_with_the_first = |change: fn(&mut wicket_link::Grant)| {
            let (mut holders, mut second) = (Holders::default(), grant(1));
            second.credential = "another".to_owned();
            change(&mut second);
            let first = Entry::new(digest(1), grant(1), &mut holders).unwrap();
            Arc::ptr_eq(&first.holder, &Entry::new(digest(2), second, &mut holders).unwrap().holder)
        };
        assert!(shares_with_the_first(|grant| grant.expires_at = Some(1)));
        assert!(!shares_with_the_first(|grant| grant.scopes = Scopes::Only(Vec::new())));
        assert!(!shares_with_the_first(|grant| grant.member.groups.push("sre".to_owned())));
        assert!(!shares_with_the_first(|grant| grant.webhook_path = Some("/hook".to_owned())));
        assert!(!shares_with_the_first(|grant| grant.headers[0].1.push('2')));
    }
}
