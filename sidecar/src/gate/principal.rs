//! The part of a grant that a Member's credentials have in common, kept once for them all.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use wicket_link::{Claims, CommunityRole, CredentialKind, Identity, Scopes};

use crate::http::HeaderLines;
use crate::util::rate_limit::BucketKey;

/// Whose credential it is, and what it may do. Ordered like [`super::GrantEntry`].
#[derive(PartialEq)]
#[repr(C)]
pub struct Principal {
    pub kind: CredentialKind,
    /// The identity headers, ready to be sent.
    pub identity_headers: HeaderLines,
    pub bucket_key: BucketKey,
    pub member: Identity,
    pub community: Option<CommunityRole>,
    pub scopes: Scopes,
    pub webhook_path: Option<String>,
}

impl Principal {
    pub fn claims(&self) -> Claims<'_> {
        let Self { kind, member, community, scopes, webhook_path, .. } = self;
        Claims { kind: *kind, member, community, scopes, webhook_path }
    }

    /// Roughly, in bytes. The identity is held twice: for the rules and in the headers.
    pub fn size(&self) -> usize {
        size_of::<Self>() + 2 * self.identity_headers.as_bytes().len() + 64 * self.member.groups.len()
    }
}

/// The latest of each Member and kind. Any difference at all keeps two principals apart, so sharing changes no decision.
#[derive(Default)]
pub struct PrincipalInterner(HashMap<(BucketKey, CredentialKind), Weak<Principal>>);

impl PrincipalInterner {
    pub fn intern(&mut self, principal: Principal) -> Arc<Principal> {
        let latest = self.0.entry((principal.bucket_key, principal.kind)).or_default();
        if let Some(known) = latest.upgrade().filter(|known| **known == principal) {
            return known;
        }
        let principal = Arc::new(principal);
        *latest = Arc::downgrade(&principal);
        principal
    }

    pub fn sweep(&mut self) {
        self.0.retain(|_, principal| principal.strong_count() > 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gate::GrantEntry;
    use crate::tests::operator::{digest, grant};

    #[test]
    fn only_grants_that_allow_and_say_the_same_share_a_principal() {
        let shares_with_the_first = |change: fn(&mut wicket_link::Grant)| {
            let (mut principals, mut second) = (PrincipalInterner::default(), grant(1));
            second.credential = "another".to_owned();
            change(&mut second);
            let first = GrantEntry::new(digest(1), grant(1), &mut principals).unwrap();
            Arc::ptr_eq(&first.principal, &GrantEntry::new(digest(2), second, &mut principals).unwrap().principal)
        };
        assert!(shares_with_the_first(|grant| grant.expires_at = Some(1)));
        assert!(!shares_with_the_first(|grant| grant.scopes = Scopes::Only(Vec::new())));
        assert!(!shares_with_the_first(|grant| grant.member.groups.push("sre".to_owned())));
        assert!(!shares_with_the_first(|grant| grant.webhook_path = Some("/hook".to_owned())));
        assert!(!shares_with_the_first(|grant| grant.headers[0].1.push('2')));
    }
}
