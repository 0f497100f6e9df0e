//! Sessions at the portal. Everything derived from one ends with it.

use std::time::Duration;

use secrecy::SecretString;
use wicket_link::GateKey;
use wicket_link::protocol::Presented;

use super::{Credential, Issued, Kind, Origin, Source, UNDECLARED};
use crate::clock::{HOUR, after, sooner};
use crate::secret::random_marked_secret;
use crate::store::{Statement, Tx, placeholders};
use crate::upkeep::BATCH;
use crate::{Actor, AuditEvent, Authority, Caller, Client, Error, Member, Result, digest_of, members};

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
    pub(crate) async fn start_session(
        &self,
        tx: &mut Tx,
        member: &Member,
        sign_in: SignIn,
        client: &Client,
    ) -> Result<Issued> {
        if member.suspended {
            return Err(Error::Forbidden(format!("{} is suspended", member.name)));
        }
        let now = tx.now;
        let mut issued = Issued::new(Kind::Session, sign_in.origin, &member.id, random_marked_secret(), now);
        let session = &mut issued.credential;
        session.expires_by =
            sign_in.limit.into_iter().chain(self.settings.session_limit).min().map(|limit| after(now, limit));
        session.expires_at = sooner(Some(after(now, self.settings.session_lifetime)), session.expires_by);
        (session.provider, session.provider_session) = (sign_in.provider, sign_in.provider_session);
        session.set_client(client);
        tx.derive(session, Source::SignIn).await?;
        let undeclared = sql!(format!("member_id = $1 AND {UNDECLARED}"), member.id);
        let resumed = tx.set_tokens_enabled(undeclared, true).await?;
        let event = session.event("login.succeeded", &member.name);
        let event = event.with_some("resumedTokens", (resumed > 0).then_some(resumed));
        tx.audit(&Actor::named(&member.name, client.address), event).await?;
        Ok(issued)
    }

    /// A code that signs `member` in once, within an hour. Only a program that holds the database can make one.
    pub async fn sign_in_link(&self, member: &str) -> Result<SecretString> {
        let mut tx = self.store.write().await?;
        let member = tx.member_named(member).await?.ok_or_else(|| members::unknown(member))?;
        let mut link = Issued::new(Kind::SignInLink, Origin::Link, &member.id, random_marked_secret(), tx.now);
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
        tx.revoke(sql!("id = $1", link.id)).await?.pop().ok_or_else(used)?;
        let session = self.start_session(&mut tx, &member, SignIn::new(Origin::Link), client).await?;
        tx.commit().await?;
        Ok(session)
    }

    /// Ends the sign-in that `credential` belongs to, everywhere. An unknown credential is no error.
    pub async fn logout(&self, credential: &str, client: &Client) -> Result<()> {
        self.logout_where(sql!("digest = $1", digest_of(credential)), client).await
    }

    pub async fn logout_at_gate(&self, gate: &GateKey, presented: &Presented) -> Result<()> {
        self.logout_where(
            sql!("digest = $1 AND gate = $2", presented.digest, gate),
            &Client::at(presented.address.as_deref()),
        )
        .await
    }

    /// Finds a suspended Member's session too, or it would come back with them.
    async fn logout_where(&self, filter: Statement, client: &Client) -> Result<()> {
        let found = self.store.read()?.credentials(filter).await?.pop();
        let Some(credential) = found.filter(|found| matches!(found.kind, Kind::Session | Kind::Access | Kind::Refresh))
        else {
            return Ok(());
        };
        let mut tx = self.store.write().await?;
        for session in tx.end_sessions(sql!("id = $1", credential.root_id())).await? {
            let name = tx.holder(&session).await?;
            tx.audit(&Actor::named(&name, client.address), session.event("session.logged_out", &name)).await?;
        }
        tx.commit().await
    }

    pub async fn sessions(&self, caller: &Caller, member: &str) -> Result<Vec<Credential>> {
        caller.require_full_authority()?;
        let member = self.member_in_care_of(caller, member).await?;
        let filter = sql!("member_id = $1 AND kind = $2 AND session_id IS NULL", member.id, Kind::Session);
        self.store.read()?.unexpired_credentials(filter).await
    }

    /// Ends one of a Member's sessions, or all. Gives how many ended.
    pub async fn revoke_sessions(&self, caller: &Caller, member: &str, id: Option<&str>) -> Result<usize> {
        caller.require_full_authority()?;
        let member = self.member_in_care_of(caller, member).await?;
        caller.require_at_least(member.role)?;
        let mut tx = self.store.write().await?;
        let ended = tx.end_sessions(sql!("member_id = $1 AND id = COALESCE($2, id)", member.id, id)).await?;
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
    /// Ends the portal sessions that match, with all that was derived from them. The caller audits why.
    pub(crate) async fn end_sessions(&mut self, mut filter: Statement) -> Result<Vec<Credential>> {
        filter.text = format!("kind = 'session' AND session_id IS NULL AND ({})", filter.text).into();
        let ended = self.revoke(filter).await?;
        for sessions in ended.chunks(BATCH as usize) {
            let ids: Vec<&String> = sessions.iter().map(|session| &session.id).collect();
            let derived = || sql!(format!("session_id IN ({})", placeholders(1, ids.len()))).with_all(&ids);
            self.discard_refresh_tokens(derived()).await?;
            self.revoke(derived()).await?;
        }
        Ok(ended)
    }
}

impl Caller {
    /// The portal session behind this call.
    pub fn session_id(&self) -> Result<&str> {
        match self.credential.kind {
            Kind::Session | Kind::Access => Ok(self.credential.root_id()),
            _ => Err(Error::Forbidden("this needs a sign-in, not a token".to_owned())),
        }
    }
}
