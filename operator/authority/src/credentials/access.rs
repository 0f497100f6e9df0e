//! Access tokens and their rotating refresh tokens.
//!
//! An access token is a JWT so that others can verify it, but Wicket finds it by digest like any credential, so it can
//! be revoked as promptly.

use std::time::Duration;

use serde_json::json;
use wicket_link::{CommunityRole, GateKey};

use super::grants::seconds;
use super::{Credential, Issued, Kind, Origin, Parent, Source, State};
use crate::clock::{DAY, sooner};
use crate::secret::{random_id, random_marked_secret};
use crate::store::{Db, Tx};
use crate::{Actor, Authority, Caller, Client, Error, Member, Result, digest_of};

const ACCESS_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// For this long, reuse of a swapped refresh token is noticed rather than merely refused.
const SPENT_KEPT_DAYS: u32 = 7;

#[derive(Debug)]
pub struct AccessTokens {
    pub access: Issued,
    pub refresh: Issued,
}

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
        let tokens = self.issue_pair(&mut tx, &parent, &caller.member, gate, community).await?;
        tx.audit(&caller.actor(), tokens.access.credential.event("access_token.created", &caller.member.name)).await?;
        tx.commit().await?;
        Ok(tokens)
    }

    /// Swaps a refresh token for a new pair. One that was swapped before has been copied, and ends its family.
    pub async fn refresh(&self, refresh_token: &str, gate: Option<GateKey>, client: &Client) -> Result<AccessTokens> {
        let digest = digest_of(refresh_token);
        let refresh_tokens = || sql!("digest = $1 AND kind = $2", digest, Kind::Refresh);
        self.store.read()?.credentials(refresh_tokens()).await?.pop().ok_or_else(Error::dead_credential)?;

        let mut tx = self.store.write().await?;
        let Some((presented, member)) = tx.find_parent(&digest).await? else {
            if let Some(spent) =
                tx.credentials(refresh_tokens()).await?.pop().filter(|token| token.state == State::Spent)
            {
                tx.end_family(&spent, &Actor::anonymous(client.address), "refresh_token.reused").await?;
                tx.commit().await?;
            }
            return Err(Error::dead_credential());
        };
        let spend = "UPDATE credentials SET state = $1, expires_at = $2 WHERE id = $3";
        let spend = sql!(spend, State::Spent, tx.now + SPENT_KEPT_DAYS * DAY, presented.id);
        tx.run(spend).await?;
        let tokens = self.issue_pair(&mut tx, &presented, &member, gate, None).await?;
        tx.commit().await?;
        self.usage.note(&tokens.refresh.credential.id);
        Ok(tokens)
    }

    async fn issue_pair(
        &self,
        tx: &mut Tx,
        parent: &Parent,
        member: &Member,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<AccessTokens> {
        let (gate, community) = tx.narrow(parent, member, gate, community).await?;
        let now = tx.now;
        let expires_at = sooner(Some(now + ACCESS_LIFETIME), parent.expires_at);
        let claims = json!({
            "iss": self.settings.portal_url,
            "aud": gate.as_ref().map_or_else(|| self.settings.portal_url.clone(), GateKey::to_string),
            "sub": member.id,
            "tenant_id": community.as_ref().map(|community| &community.id),
            "email": member.email,
            "role": community.as_ref().filter(|_| gate.is_some()).map_or(member.role, |community| community.role),
            "type": "access",
            "jti": random_id(),
            "iat": seconds(now),
            "exp": expires_at.map(seconds),
        });
        let family_id = parent.family_id.clone().unwrap_or_else(random_id);
        let draft = |kind, secret| {
            let mut issued = Issued::new(kind, Origin::Derived, &member.id, secret, now);
            let token = &mut issued.credential;
            (token.gate, token.family_id) = (gate.clone(), Some(family_id.clone()));
            token.terms.community = community.as_ref().map(|community| community.name.clone());
            issued
        };
        let mut refresh = draft(Kind::Refresh, random_marked_secret());
        tx.derive(&mut refresh.credential, Source::Session(parent)).await?;
        let mut access = draft(Kind::Access, self.sign(tx, &claims).await?.into());
        access.credential.expires_at = expires_at;
        tx.derive(&mut access.credential, Source::Session(parent)).await?;
        Ok(AccessTokens { access, refresh })
    }

    /// A live credential and its Member, if the caller is that Member or manages them (RFC 7662).
    pub async fn introspect(&self, caller: &Caller, credential: &str) -> Result<Option<(Credential, Member)>> {
        let digest = digest_of(credential);
        let found = self.store.read()?.find_live(&digest).await?;
        Ok(found.filter(|(_, member)| {
            digest == caller.credential.digest || caller.require_self_or_manager(&member.name).is_ok()
        }))
    }

    /// Whoever holds a credential may end it (RFC 7009). An unknown one is no error.
    pub async fn revoke_presented(&self, credential: &str, client: &Client) -> Result<()> {
        let Some(found) = self.store.read()?.credentials(sql!("digest = $1", digest_of(credential))).await?.pop()
        else {
            return Ok(());
        };
        if found.kind == Kind::Session {
            return self.logout(credential, client).await;
        }
        let actor = Actor::anonymous(client.address);
        let mut tx = self.store.write().await?;
        if found.kind == Kind::Refresh {
            tx.end_family(&found, &actor, "refresh_token.revoked").await?;
        } else {
            let member = tx.holder(&found).await?;
            tx.revoke_and_audit(sql!("id = $1", found.id), &actor, "token.revoked", &member).await?;
            tx.revoke_descendants(&found).await?;
        }
        tx.commit().await
    }
}

impl Db {
    /// The Gate and community of something derived from `parent`. What the parent is bound to cannot change.
    pub(super) async fn narrow(
        &mut self,
        parent: &Credential,
        member: &Member,
        gate: Option<GateKey>,
        community: Option<&str>,
    ) -> Result<(Option<GateKey>, Option<CommunityRole>)> {
        if parent.gate.is_some() && gate.is_some() && gate != parent.gate {
            return Err(Error::Forbidden("the credential is meant for another Gate".to_owned()));
        }
        let wanted = parent.community_to_hand_on(community)?;
        if let Some(gate) = gate.or_else(|| parent.gate.clone()) {
            let rules = self.gate_rules(&gate).await?;
            return Ok((Some(gate), self.enter(member, &rules, wanted).await?));
        }
        let mut open = self.communities_open_to(member, None).await?;
        open.retain(|community| wanted.is_none_or(|wanted| community.name == wanted));
        match (open.len(), wanted) {
            (0, Some(wanted)) => Err(Error::Forbidden(format!("{} is not in the community {wanted}", member.name))),
            (1, _) => Ok((None, open.pop())),
            _ => Ok((None, None)),
        }
    }
}

impl Tx {
    /// Ends the gateway tokens and Gates' sessions that an access token earned, and what those sessions earned.
    async fn revoke_descendants(&mut self, ancestor: &Credential) -> Result<()> {
        let descendants = "session_id = $1 AND (parent_id = $2 OR parent_id IN \
                           (SELECT id FROM credentials WHERE session_id = $1 AND parent_id = $2))";
        self.revoke(sql!(descendants, ancestor.session_id, ancestor.id)).await.map(drop)
    }

    async fn end_family(&mut self, refresh_token: &Credential, actor: &Actor, action: &'static str) -> Result<()> {
        if !self.revoke(sql!("family_id = $1", refresh_token.family_id)).await?.is_empty() {
            let member = self.holder(refresh_token).await?;
            self.audit(actor, refresh_token.event(action, &member)).await?;
        }
        Ok(())
    }
}
