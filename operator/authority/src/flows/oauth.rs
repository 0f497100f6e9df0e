//! The OAuth endpoints: issuing and refreshing access tokens, introspection and revocation.

use wicket_link::GateKey;

use crate::authority::Authority;
use crate::credentials::AccessTokens;
use crate::model::clock::DAY;
use crate::model::secret::digest_of;
use crate::model::{Actor, Caller, Client, Credential, Error, Kind, Member, Result, State};
use crate::store::{CredentialFilter, Tx};

/// For this long, reuse of a swapped refresh token is noticed rather than merely refused.
const SPENT_RETENTION_DAYS: u32 = 7;

impl Authority {
    /// Starts a family of tokens from a portal session, meant for `gate` or else for the portal.
    pub async fn issue_access_tokens(
        &self,
        caller: &Caller,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<AccessTokens> {
        if caller.credential.kind != Kind::Session {
            return Err(Error::Forbidden("access tokens come from a session, or from a refresh token".to_owned()));
        }
        let mut tx = self.store.write().await?;
        let parent = tx.parent(&caller.credential).await?;
        let tokens = tx.issue_token_pair(&self.settings, &self.vault, &parent, &caller.member, gate, community).await?;
        tx.audit(&caller.actor(), tokens.access.credential.event("access_token.created", &caller.member.name)).await?;
        tx.commit().await?;
        Ok(tokens)
    }

    /// Swaps a refresh token for a new pair. One that was swapped before has been copied, and ends its family.
    pub async fn refresh(&self, refresh_token: &str, gate: Option<GateKey>, client: &Client) -> Result<AccessTokens> {
        let digest = digest_of(refresh_token);
        let filter = CredentialFilter::RefreshToken(&digest);
        self.store.read()?.credential(filter).await?.ok_or_else(Error::invalid_credential)?;

        let mut tx = self.store.write().await?;
        let Some((presented, member)) = tx.find_parent(&digest).await? else {
            if let Some(spent) = tx.credential(filter).await?.filter(|token| token.state == State::Spent) {
                tx.revoke_family(&spent, &Actor::anonymous(client.address), "refresh_token.reused").await?;
                tx.commit().await?;
            }
            return Err(Error::invalid_credential());
        };
        let kept_until = tx.now + SPENT_RETENTION_DAYS * DAY;
        tx.mark_refresh_token_spent(&presented.id, kept_until).await?;
        let tokens = tx.issue_token_pair(&self.settings, &self.vault, &presented, &member, gate, None).await?;
        tx.commit().await?;
        self.usage.record(&tokens.refresh.credential.id);
        Ok(tokens)
    }

    /// A live credential and its Member, if the caller is that Member or manages them (RFC 7662).
    pub async fn introspect(&self, caller: &Caller, credential: &str) -> Result<Option<(Credential, Member)>> {
        let digest = digest_of(credential);
        let found = self.store.read()?.find_live(&digest).await?;
        Ok(found.filter(|(_, member)| {
            digest == caller.credential.digest || caller.require_self_or_manager(&member.name).is_ok()
        }))
    }

    /// Whoever holds a credential may end it (RFC 7009), and acts as its Member in doing so. An unknown one is no error.
    pub async fn revoke_presented(&self, credential: &str, client: &Client) -> Result<()> {
        let digest = digest_of(credential);
        let Some(found) = self.store.read()?.credential(CredentialFilter::Digest(&digest)).await? else {
            return Ok(());
        };
        if found.kind == Kind::Session {
            return self.logout(credential, client).await;
        }
        let mut tx = self.store.write().await?;
        let member = tx.holder_name(&found).await?;
        let actor = Actor::named(&member, client.address);
        if found.kind.is_third_party() && found.kind != Kind::OAuthAccess {
            tx.end_authorization(found.family_id.as_deref().unwrap_or_default(), &actor, "the client asked").await?;
        } else if found.kind == Kind::Refresh {
            tx.revoke_family(&found, &actor, "refresh_token.revoked").await?;
        } else {
            tx.revoke_and_audit(CredentialFilter::Id(&found.id), &actor, "token.revoked", &member).await?;
            tx.revoke(CredentialFilter::DescendantsOf(&found)).await?;
        }
        tx.commit().await
    }
}

impl Tx {
    async fn revoke_family(&mut self, refresh_token: &Credential, actor: &Actor, action: &'static str) -> Result<()> {
        if !self.revoke(CredentialFilter::Family(refresh_token.family_id.as_deref())).await?.is_empty() {
            let member = self.holder_name(refresh_token).await?;
            self.audit(actor, refresh_token.event(action, &member)).await?;
        }
        Ok(())
    }
}
