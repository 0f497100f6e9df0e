//! Revoking, pausing and pruning credentials.

use std::collections::BTreeSet;

use crate::model::{Actor, Change, Credential, Kind, Origin, Result};
use crate::store::{CredentialFilter, Tx};

/// Past this many at once, sidecars are told whose grants to drop rather than which.
const MAX_ANNOUNCED: usize = 100;

impl Tx {
    /// Ends credentials for good and tells the sidecars. The caller records the reason in the audit log.
    pub(crate) async fn revoke(&mut self, filter: CredentialFilter<'_>) -> Result<Vec<Credential>> {
        let revoked = self.remove_credentials(filter).await?;
        let cached = revoked.iter().filter(|credential| credential.kind.grants_access());
        if revoked.len() <= MAX_ANNOUNCED {
            for credential in cached {
                self.announce(Change::Revoked {
                    credential: credential.id.clone(),
                    member: credential.member_id.clone(),
                });
            }
        } else {
            for id in cached.map(|credential| credential.member_id.clone()).collect::<BTreeSet<_>>() {
                self.announce(Change::Member { id });
            }
        }
        Ok(revoked)
    }

    /// Revokes, with an audit record for each.
    pub(crate) async fn revoke_and_audit(
        &mut self,
        filter: CredentialFilter<'_>,
        actor: &Actor,
        action: &'static str,
        member: &str,
    ) -> Result<usize> {
        let revoked = self.revoke(filter).await?;
        for credential in &revoked {
            self.audit(actor, credential.event(action, member)).await?;
        }
        Ok(revoked.len())
    }

    /// Ends all that a third-party client got by one consent.
    pub(crate) async fn end_authorization(&mut self, id: &str, actor: &Actor, reason: &str) -> Result<()> {
        let revoked = self.revoke(CredentialFilter::Family(Some(id))).await?;
        let Some(code) = revoked.iter().find(|credential| credential.id == id) else { return Ok(()) };
        let event = code.event("oauth_client.revoked", &self.holder_name(code).await?);
        self.audit(actor, event.with("reason", reason)).await
    }

    async fn remove_credentials(&mut self, filter: CredentialFilter<'_>) -> Result<Vec<Credential>> {
        let removed = self.delete_credentials(filter).await?;
        for token in removed.iter().filter(|credential| credential.kind == Kind::Token) {
            let retired_at = (token.origin != Origin::Imported).then_some(self.now);
            self.insert_retired_token(&token.digest, retired_at).await?;
        }
        Ok(removed)
    }

    /// Pauses or resumes the tokens that match, and returns how many that changed.
    pub(crate) async fn set_tokens_enabled(&mut self, filter: CredentialFilter<'_>, enabled: bool) -> Result<usize> {
        let member_ids = self.update_tokens_enabled(filter, enabled).await?;
        let changed = member_ids.len();
        for id in BTreeSet::from_iter(member_ids) {
            self.announce(Change::Member { id });
        }
        Ok(changed)
    }

    /// Sidecars see an expiry for themselves, so nothing is announced.
    pub(crate) async fn prune_credentials(&mut self) -> Result<usize> {
        let removed = self.remove_credentials(CredentialFilter::Expired(self.now)).await?;
        for credential in &removed {
            let action = match credential.kind {
                Kind::Session => "session.expired",
                Kind::Token => "token.expired",
                _ => continue,
            };
            self.remove_credentials(CredentialFilter::DerivedFrom(&[&credential.id])).await?;
            let holder = self.holder_name(credential).await?;
            self.audit(&Actor::SYSTEM, credential.event(action, &holder)).await?;
        }
        Ok(removed.len())
    }
}
