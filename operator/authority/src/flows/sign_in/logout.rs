//! Signing out between Wicket and a provider, in both directions.

use serde::{Deserialize, Serialize};
use wicket_link::{Digest, GateKey};

use super::provider_down;
use crate::authority::Authority;
use crate::flows::identities::tokens_seal_context;
use crate::idp::{IdpError, Tokens};
use crate::model::{Actor, Client, Credential, Error, ProviderDeclaration, Result};
use crate::store::{CredentialFilter, SessionFilter};

const TICKET_CONTEXT: &str = "end-session";
/// With the other headers, its cookie must fit the 4 KB that nginx allows a response by default.
const MAX_TICKET_BYTES: usize = 2800;

/// What it takes to end a session at its provider. The browser keeps it, sealed, so it outlasts our session.
#[derive(Serialize, Deserialize)]
struct Ticket {
    provider: String,
    member_id: String,
    session_id: String,
    id_token: Option<String>,
}

impl Authority {
    /// OpenID Connect back-channel logout: ends the session that the token names, or else all of that person's.
    pub async fn backchannel_logout(&self, provider: &str, logout_token: &str, client: &Client) -> Result<()> {
        let connection = self.connect(provider).await?;
        let logout = connection.verify_logout(logout_token).await.map_err(|failure| match failure {
            IdpError::Down(_) | IdpError::Misconfigured(_) => provider_down(&connection, &failure),
            _ => Error::Invalid(failure.to_string()),
        })?;
        let (session, subject) = (logout.session.as_deref(), logout.subject.as_deref());
        let named = SessionFilter::ProviderLogout { provider, issuer: connection.provider.issuer(), session, subject };
        let mut tx = self.store.write().await?;
        tx.mark_logged_out(&connection.provider, session, subject).await?;
        let ended = tx.end_sessions(named).await?;
        let actor = Actor::named(&format!("provider:{provider}"), client.address);
        for session in ended {
            let holder = tx.holder_name(&session).await?;
            tx.audit(&actor, session.event("session.logged_out", &holder)).await?;
        }
        tx.commit().await
    }

    /// For the browser that has just been given `session`, if its provider has `endSession`.
    pub async fn end_session_ticket(&self, session: &Credential) -> Result<Option<String>> {
        let Some(provider) = self.provider_with_end_session(session.provider.as_deref()).await? else {
            return Ok(None);
        };
        let id_token = match self.store.read()?.grant_of_session(&session.member_id, &session.id).await? {
            Some(grant) => {
                let context = tokens_seal_context(&provider, &grant.subject);
                self.vault.open_json::<Tokens>(&context, &grant.sealed_tokens)?.logout_hint
            }
            None => None,
        };
        let (member_id, session_id) = (session.member_id.clone(), session.id.clone());
        let ticket = Ticket { provider: provider.name, member_id, session_id, id_token };
        let sealed = self.vault.seal_json(TICKET_CONTEXT, &ticket)?;
        if sealed.len() <= MAX_TICKET_BYTES {
            return Ok(Some(sealed));
        }
        self.vault.seal_json(TICKET_CONTEXT, &Ticket { id_token: None, ..ticket }).map(Some)
    }

    /// Where a browser that has signed out here ends its session at the provider, which sends `next` back as `state`.
    /// `None` if there is no such place.
    pub async fn end_session_url(&self, ticket: &str, next: &str) -> Result<Option<String>> {
        let Ok(ticket) = self.vault.open_json::<Ticket>(TICKET_CONTEXT, ticket) else { return Ok(None) };
        let Some(provider) = self.provider_with_end_session(Some(&ticket.provider)).await? else { return Ok(None) };
        let connection = self.connect(&provider.name).await?;
        let back = format!("{}/auth/login", self.settings.portal_url);
        let url = connection.end_session_url(ticket.id_token.as_deref(), &back, next).await;
        let Some(url) = url.map_err(|failure| provider_down(&connection, &failure))? else { return Ok(None) };
        let mut tx = self.store.write().await?;
        tx.mark_session_logged_out(&ticket.member_id, &ticket.session_id).await?;
        tx.commit().await?;
        Ok(Some(url))
    }

    /// The portal's page that a browser should visit once it has signed out of this session at a Gate, if any.
    pub async fn page_after_logout(&self, gate: &GateKey, digest: &Digest) -> Result<Option<String>> {
        let mut db = self.store.read()?;
        let Some(at_gate) = db.credential(CredentialFilter::DigestAtGate(digest, gate)).await? else { return Ok(None) };
        let session = db.credential(CredentialFilter::Id(at_gate.root_id())).await?;
        let provider = self.provider_with_end_session(session.and_then(|session| session.provider).as_deref()).await?;
        Ok(provider.map(|_| format!("{}/auth/end-session", self.settings.portal_url)))
    }

    async fn provider_with_end_session(&self, name: Option<&str>) -> Result<Option<ProviderDeclaration>> {
        let Some(name) = name else { return Ok(None) };
        let provider = self.store.read()?.provider(name).await?;
        Ok(provider.map(|provider| provider.declared).filter(|provider| provider.enabled && provider.end_session))
    }
}
