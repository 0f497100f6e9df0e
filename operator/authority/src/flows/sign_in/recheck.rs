//! Someone who is removed at their provider loses access here: it tells us, or we ask.

use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::admission::has_left_admitting_groups;
use super::provider_down;
use crate::authority::Authority;
use crate::flows::identities::tokens_seal_context;
use crate::idp::{Connection, IdpError, Profile, Tokens};
use crate::model::{Actor, AuditEvent, Client, Error, ProviderDeclaration, Result};
use crate::store::{CredentialFilter, DueIdentity, SessionFilter, Tx};

const MAX_POLL_INTERVAL: Duration = Duration::from_secs(30);
const IDENTITIES_PER_BATCH: i64 = 50;
const CONCURRENCY: usize = 4;

impl Authority {
    pub(crate) async fn run_rechecks(&self) {
        loop {
            tokio::time::sleep(self.settings.recheck_interval.clamp(Duration::from_secs(1), MAX_POLL_INTERVAL)).await;
            if let Err(error) = self.recheck_identities().await {
                self.report_failure("rechecking identities", &error).await;
            }
        }
    }

    /// Asks about everyone who is due, and holds a credential. Replicas share the work.
    pub async fn recheck_identities(&self) -> Result<()> {
        let Ok(checked_before) = self.clock().now().checked_sub(self.settings.recheck_interval) else { return Ok(()) };
        for provider in self.providers().await? {
            let Ok(connection) = self.connect(&provider.name).await else { continue };
            loop {
                let mut tx = self.store.write().await?;
                let due = tx.take_due_identities(&provider, checked_before, IDENTITIES_PER_BATCH).await?;
                tx.commit().await?;
                // A damaged row fails only after the commit, so that it goes to the back of the queue.
                let check = async |due: Result<DueIdentity>| self.recheck(&connection, due?).await;
                let checks: Vec<_> = due.into_iter().map(check).collect();
                let results: Vec<Result<bool>> = stream::iter(checks).buffer_unordered(CONCURRENCY).collect().await;
                let answered: Vec<bool> = results.into_iter().collect::<Result<_>>()?;
                // A provider that is down must not hold up the others.
                if !answered.contains(&true) {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Whether the provider gave an answer.
    async fn recheck(&self, connection: &Connection, mut due: DueIdentity) -> Result<bool> {
        let provider = &connection.provider;
        let old: Tokens = self.vault.open_json(&tokens_seal_context(provider, &due.subject), &due.sealed_tokens)?;
        let answer = match connection.renew(old).await {
            Ok(renewed) => {
                // The old refresh token may be dead now, so the new one is saved before anything else can fail.
                self.replace_tokens(provider, &mut due, renewed.as_ref()).await?;
                let Some(mut tokens) = renewed else { return Ok(true) };
                connection.profile(&mut tokens, None).await
            }
            Err(failure) => Err(failure),
        };
        let verdict = match answer {
            Ok(profile) if profile.subject == due.subject => Ok(profile),
            Err(IdpError::Refused(reason)) => Err(reason),
            other => {
                let failure = match other {
                    Ok(_) => "it named another person".to_owned(),
                    Err(error) => error.to_string(),
                };
                tracing::warn!(provider = provider.name, failure, "a recheck got no answer, so nobody is signed out");
                return Ok(false);
            }
        };
        let mut tx = self.store.write().await?;
        tx.apply_recheck(provider, &due, verdict).await?;
        tx.commit().await?;
        Ok(true)
    }

    async fn replace_tokens(
        &self,
        provider: &ProviderDeclaration,
        due: &mut DueIdentity,
        tokens: Option<&Tokens>,
    ) -> Result<()> {
        let context = tokens_seal_context(provider, &due.subject);
        let sealed = tokens.map(|tokens| self.vault.seal_json(&context, tokens)).transpose()?;
        let mut tx = self.store.write().await?;
        tx.replace_identity_tokens(due, sealed.as_deref()).await?;
        due.sealed_tokens = sealed.unwrap_or_default();
        tx.commit().await
    }

    /// OpenID Connect back-channel logout: ends the session that the token names, or else all of that person's.
    pub async fn backchannel_logout(&self, provider: &str, logout_token: &str, client: &Client) -> Result<()> {
        let connection = self.connect(provider).await?;
        let logout = connection.verify_logout(logout_token).await.map_err(|failure| match failure {
            IdpError::Down(_) | IdpError::Misconfigured(_) => provider_down(&connection, &failure),
            _ => Error::Invalid(failure.to_string()),
        })?;
        let named = SessionFilter::ProviderLogout {
            provider,
            issuer: connection.provider.issuer(),
            session: logout.session.as_deref(),
            subject: logout.subject.as_deref(),
        };
        let mut tx = self.store.write().await?;
        let ended = tx.end_sessions(named).await?;
        let actor = Actor::named(&format!("provider:{provider}"), client.address);
        for session in ended {
            let holder = tx.holder_name(&session).await?;
            tx.audit(&actor, session.event("session.logged_out", &holder)).await?;
        }
        tx.commit().await
    }
}

impl Tx {
    /// `verdict` is the person as they are now, or why the provider no longer knows them.
    async fn apply_recheck(
        &mut self,
        provider: &ProviderDeclaration,
        due: &DueIdentity,
        verdict: Result<Profile, String>,
    ) -> Result<()> {
        let is_current = self.has_same_tokens(due).await?;
        let member = self.member_by_id(&due.member_id).await?;
        let Some(member) = member.filter(|_| is_current) else { return Ok(()) };
        match verdict {
            Ok(profile) if has_left_admitting_groups(provider, &due.admitted_by, &profile) => {
                self.revoke_admission(&member, &provider.name).await
            }
            Ok(profile) => self.save_profile(provider, &profile, &member.id).await,
            Err(reason) => {
                self.sign_out_of(&provider.name, &member.id).await?;
                // A removal looks like a grant that has merely run out, so tokens wait for a sign-in rather than end.
                let paused = self.set_tokens_enabled(CredentialFilter::Undeclared(&member.id), false).await?;
                let event = AuditEvent::new("identity.refused", member.target()).with("provider", &provider.name);
                self.audit(&Actor::SYSTEM, event.with("reason", reason).with("pausedTokens", paused)).await
            }
        }
    }
}
