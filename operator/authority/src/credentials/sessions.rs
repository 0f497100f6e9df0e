//! Sessions at the portal. Everything derived from one ends with it.

use std::time::Duration;

use secrecy::SecretString;
use wicket_link::GateKey;
use wicket_link::protocol::Presented;

use super::source::Source;
use crate::authority::Authority;
use crate::model::clock::{HOUR, after, earliest};
use crate::model::secret::{digest_of, random_suffixed_secret};
use crate::model::{
    Actor, AuditEvent, Caller, Client, Credential, Error, Issued, Kind, Member, Origin, Result, Settings,
    unknown_member,
};
use crate::store::{BATCH, CredentialFilter, SessionFilter, Tx};

/// How a person proved who they are.
pub(crate) struct SignIn {
    pub origin: Origin,
    pub provider: Option<String>,
    /// The provider's `sid`, which a back-channel logout names.
    pub provider_session: Option<String>,
    /// Ends the session this long after the sign-in, however much it is used.
    pub limit: Option<Duration>,
}

impl SignIn {
    pub fn new(origin: Origin) -> Self {
        Self { origin, provider: None, provider_session: None, limit: None }
    }
}

impl Authority {
    /// A code that signs `member` in once, within an hour. Only a program that holds the database can make one.
    pub async fn sign_in_link(&self, member: &str) -> Result<SecretString> {
        let mut tx = self.store.write().await?;
        let member = tx.member_named(member).await?.ok_or_else(|| unknown_member(member))?;
        let mut link = Issued::new(Kind::SignInLink, Origin::Link, &member.id, random_suffixed_secret(), tx.now);
        link.credential.expires_at = Some(tx.now + HOUR);
        tx.derive(&mut link.credential, Source::SignIn).await?;
        tx.audit(&Actor::SYSTEM, link.credential.event("sign_in_link.created", &member.name)).await?;
        tx.commit().await?;
        Ok(link.secret)
    }

    pub async fn follow_sign_in_link(&self, code: &str, client: &Client) -> Result<Issued> {
        let used = || Error::Unauthenticated("this sign-in link has been used, or has expired".to_owned());
        let found = self.store.read()?.find_live(&digest_of(code)).await?;
        let (link, member) = found.filter(|(link, _)| link.kind == Kind::SignInLink).ok_or_else(used)?;
        let mut tx = self.store.write().await?;
        tx.revoke(CredentialFilter::Id(&link.id)).await?.pop().ok_or_else(used)?;
        let session = tx.start_session(&self.settings, &member, SignIn::new(Origin::Link), client).await?;
        tx.commit().await?;
        Ok(session)
    }

    /// Ends the sign-in that `credential` belongs to, everywhere. An unknown credential is no error.
    pub async fn logout(&self, credential: &str, client: &Client) -> Result<()> {
        self.logout_where(CredentialFilter::Digest(&digest_of(credential)), client).await
    }

    pub async fn logout_at_gate(&self, gate: &GateKey, presented: &Presented) -> Result<()> {
        let client = Client::at(presented.address.as_deref());
        self.logout_where(CredentialFilter::DigestAtGate(&presented.digest, gate), &client).await
    }

    /// Finds a suspended Member's session too, or it would come back with them.
    async fn logout_where(&self, filter: CredentialFilter<'_>, client: &Client) -> Result<()> {
        let found = self.store.read()?.credential(filter).await?;
        let Some(credential) = found.filter(|found| matches!(found.kind, Kind::Session | Kind::Access | Kind::Refresh))
        else {
            return Ok(());
        };
        let mut tx = self.store.write().await?;
        for session in tx.end_sessions(SessionFilter::Id(credential.root_id())).await? {
            let name = tx.holder_name(&session).await?;
            tx.audit(&Actor::named(&name, client.address), session.event("session.logged_out", &name)).await?;
        }
        tx.commit().await
    }

    pub async fn sessions(&self, caller: &Caller, member: &str) -> Result<Vec<Credential>> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        let filter = CredentialFilter::PortalSessions(&member.id);
        self.store.read()?.unexpired_credentials(filter).await
    }

    /// Ends one of a Member's sessions, or all. Returns how many ended.
    pub async fn revoke_sessions(&self, caller: &Caller, member: &str, id: Option<&str>) -> Result<usize> {
        caller.require_full_authority()?;
        let member = self.accessible_member(caller, member).await?;
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let ended = tx.end_sessions(SessionFilter::OneOrAll { member_id: &member.id, id }).await?;
        if id.is_some() && ended.is_empty() {
            return Err(Error::NotFound(format!("{} has no such session", member.name)));
        }
        let event = AuditEvent::new("session.revoked", member.target()).with_some("id", id).with("count", ended.len());
        tx.audit(&caller.actor(), event).await?;
        tx.commit().await?;
        Ok(ended.len())
    }
}

impl Tx {
    pub(crate) async fn start_session(
        &mut self,
        settings: &Settings,
        member: &Member,
        sign_in: SignIn,
        client: &Client,
    ) -> Result<Issued> {
        if member.suspended {
            return Err(Error::Forbidden(format!("{} is suspended", member.name)));
        }
        let now = self.now;
        let mut issued = Issued::new(Kind::Session, sign_in.origin, &member.id, random_suffixed_secret(), now);
        let session = &mut issued.credential;
        let shortest_limit = sign_in.limit.into_iter().chain(settings.session_limit).min();
        session.expires_by = shortest_limit.map(|limit| after(now, limit));
        session.expires_at = earliest(Some(after(now, settings.session_lifetime)), session.expires_by);
        session.provider = sign_in.provider;
        session.provider_session = sign_in.provider_session;
        session.set_client(client);
        self.derive(session, Source::SignIn).await?;
        let resumed = self.set_tokens_enabled(CredentialFilter::Undeclared(&member.id), true).await?;
        let event = session.event("login.succeeded", &member.name);
        let event = event.with_some("resumedTokens", (resumed > 0).then_some(resumed));
        self.audit(&Actor::named(&member.name, client.address), event).await?;
        Ok(issued)
    }

    /// Ends the portal sessions that match, with all that was derived from them. The caller records the reason in the
    /// audit log.
    pub(crate) async fn end_sessions(&mut self, filter: SessionFilter<'_>) -> Result<Vec<Credential>> {
        let ended = self.revoke(CredentialFilter::Sessions(filter)).await?;
        for sessions in ended.chunks(BATCH as usize) {
            let ids: Vec<&str> = sessions.iter().map(|session| session.id.as_str()).collect();
            let derived = CredentialFilter::DerivedFrom(&ids);
            self.delete_refresh_tokens(derived).await?;
            self.revoke(derived).await?;
        }
        Ok(ended)
    }
}
