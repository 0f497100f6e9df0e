//! Finds the caller that a credential stands for.

use jiff::Timestamp;
use wicket_link::Digest;

use crate::authority::Authority;
use crate::model::clock::earliest;
use crate::model::secret::digest_of;
use crate::model::{Caller, Client, Credential, Error, Member, Result, State};
use crate::store::{CredentialWithMember, Db};

impl Authority {
    /// Accepts a portal session, an access token meant for the portal, or a token.
    pub async fn authenticate(&self, credential: &str, client: Client) -> Result<Caller> {
        match self.identify(credential, client).await? {
            caller if caller.credential.gate.is_none() => Ok(caller),
            _ => Err(Error::Unauthenticated("that credential is meant for a Gate, not for the portal".to_owned())),
        }
    }

    /// Also accepts what is meant for one Gate, unless a third-party client holds it.
    pub async fn identify(&self, credential: &str, client: Client) -> Result<Caller> {
        match self.store.read()?.find_live(&digest_of(credential)).await? {
            Some((credential, member)) if credential.kind.grants_access() && !credential.kind.is_third_party() => {
                self.usage.record(&credential.id);
                Ok(Caller { member, credential, client })
            }
            _ => Err(Error::invalid_credential()),
        }
    }
}

const USABLE: &[State] = &[State::Live, State::Undelivered];

impl CredentialWithMember {
    pub(super) fn if_live(self, now: Timestamp) -> Option<(Credential, Member)> {
        self.if_in_state(USABLE, now)
    }

    fn if_in_state(self, states: &[State], now: Timestamp) -> Option<(Credential, Member)> {
        let Self { mut credential, member, session_expires_at } = self;
        credential.expires_at = earliest(credential.expires_at, session_expires_at);
        let is_live = states.contains(&credential.state) && !credential.has_expired(now) && !member.suspended;
        is_live.then_some((credential, member))
    }
}

impl Db {
    /// The credential and its Member, if both may be used now. Its expiry is cut to that of its portal session.
    pub(crate) async fn find_live(&mut self, digest: &Digest) -> Result<Option<(Credential, Member)>> {
        self.find_in_state(digest, USABLE).await
    }

    pub(super) async fn find_in_state(
        &mut self,
        digest: &Digest,
        states: &[State],
    ) -> Result<Option<(Credential, Member)>> {
        Ok(self.credential_with_member(digest).await?.and_then(|found| found.if_in_state(states, self.now)))
    }

    /// The name of a credential's Member, for the audit log.
    pub(crate) async fn holder_name(&mut self, credential: &Credential) -> Result<String> {
        let name = self.member_name(&credential.member_id).await?;
        Ok(name.unwrap_or_else(|| credential.member_id.clone()))
    }
}
