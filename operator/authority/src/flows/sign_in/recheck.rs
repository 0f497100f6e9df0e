//! Asks providers whether those who signed in there still may.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::sync::watch;

use crate::authority::Authority;
use crate::flows::identities::tokens_seal_context;
use crate::idp::{Connection, IdpError, Profile, Refusal, Tokens};
use crate::model::{Actor, AuditEvent, FailingRechecks, Result};
use crate::store::DueGrant;

const MAX_POLL_INTERVAL: Duration = Duration::from_secs(30);
const GRANTS_PER_BATCH: i64 = 25;
const CONCURRENCY: usize = 4;

/// What came of asking with one grant.
enum Answer {
    Person(Profile),
    Refused(Refusal, String),
    /// The grant has run out, and the provider gave no way to renew it.
    Expired,
    Failed(String),
}

impl Authority {
    pub(crate) async fn run_rechecks(&self) {
        loop {
            tokio::time::sleep(self.recheck_poll_interval()).await;
            if let Err(error) = self.recheck_identities().await {
                self.report_failure("rechecking identities", &error).await;
            }
        }
    }

    pub(crate) fn recheck_poll_interval(&self) -> Duration {
        self.settings.recheck_interval.clamp(Duration::from_secs(1), MAX_POLL_INTERVAL)
    }

    /// Asks about everyone who is due, and holds a credential. Replicas share the work.
    pub async fn recheck_identities(&self) -> Result<()> {
        let mut outcome = Ok(());
        for provider in self.providers().await? {
            outcome = outcome.and(self.recheck_at(&provider.name).await);
        }
        self.sign_out_unconfirmed().await?;
        let failing = self.failing_rechecks().await?;
        self.failing_rechecks.send_if_modified(|known| std::mem::replace(known, failing) != *known);
        outcome
    }

    /// One entry for each provider at which some fail.
    pub async fn failing_rechecks(&self) -> Result<Vec<FailingRechecks>> {
        let enabled = self.providers().await?;
        let mut failing = self.store.read()?.failing_rechecks().await?;
        failing.retain(|failing| enabled.iter().any(|provider| provider.name == failing.provider));
        Ok(failing)
    }

    /// [`Authority::failing_rechecks`], as of this replica's last round.
    pub fn watch_failing_rechecks(&self) -> watch::Receiver<Vec<FailingRechecks>> {
        self.failing_rechecks.subscribe()
    }

    async fn recheck_at(&self, provider: &str) -> Result<()> {
        let Ok(checked_before) = self.clock().now().checked_sub(self.settings.recheck_interval) else { return Ok(()) };
        let Ok(connection) = self.connect(provider).await else { return Ok(()) };
        loop {
            let mut tx = self.store.write().await?;
            let due = tx.take_due_grants(&connection.provider, checked_before, GRANTS_PER_BATCH).await?;
            tx.commit().await?;
            // A damaged row fails only after the commit, so that it goes to the back of the queue.
            let check = async |due: Result<DueGrant>| self.recheck(&connection, due?).await;
            let checks: Vec<_> = due.into_iter().map(check).collect();
            let results: Vec<Result<bool>> = stream::iter(checks).buffer_unordered(CONCURRENCY).collect().await;
            let answered: Vec<bool> = results.into_iter().collect::<Result<_>>()?;
            // A provider that is down must not hold up the others.
            if !answered.contains(&true) {
                return Ok(());
            }
        }
    }

    /// Whether the provider gave an answer.
    async fn recheck(&self, connection: &Connection, mut due: DueGrant) -> Result<bool> {
        let provider = &connection.provider;
        let answer = self.ask_provider(connection, &mut due).await?;
        let answered = !matches!(answer, Answer::Failed(_));
        let mut tx = self.store.write().await?;
        let found = tx.member_by_pinned_identity(provider, &due.subject).await?;
        if let Some((holder, found)) = tx.grant_holder(&due).await?.zip(found) {
            match answer {
                Answer::Person(profile) => {
                    tx.apply_profile(provider, &found, profile, self.settings.max_unconfirmed).await?
                }
                Answer::Refused(refusal, reason) => {
                    tx.apply_refusal(provider, &found.member, (&due, holder), (refusal, &reason)).await?;
                }
                Answer::Expired => _ = tx.delete_grant(provider, &due).await?,
                Answer::Failed(cause) => tx.note_failure(provider, &due.subject, &cause).await?,
            }
        }
        tx.commit().await?;
        Ok(answered)
    }

    async fn ask_provider(&self, connection: &Connection, due: &mut DueGrant) -> Result<Answer> {
        let context = tokens_seal_context(&connection.provider, &due.subject);
        let old: Tokens = self.vault.open_json(&context, &due.sealed_tokens)?;
        let profile = match connection.renew(old).await {
            Ok(Some(mut tokens)) => {
                // The old refresh token may be dead now, so the new one is saved before anything else can fail.
                let sealed = self.vault.seal_json(&context, &tokens)?;
                let mut tx = self.store.write().await?;
                tx.replace_grant_tokens(due, &sealed).await?;
                tx.commit().await?;
                due.sealed_tokens = sealed;
                connection.profile(&mut tokens, None).await
            }
            Ok(None) => return Ok(Answer::Expired),
            Err(failure) => Err(failure),
        };
        Ok(match profile {
            Ok(profile) if profile.subject == due.subject => Answer::Person(profile),
            Ok(_) => Answer::Failed("it named another person".to_owned()),
            Err(IdpError::Refused(refusal, reason)) => Answer::Refused(refusal, reason),
            // They could not sign in now either, and nobody can tell which groups they have lost.
            Err(overage @ IdpError::GroupOverage) => Answer::Refused(Refusal::Gone, overage.to_string()),
            Err(failure) => Answer::Failed(failure.to_string()),
        })
    }

    async fn sign_out_unconfirmed(&self) -> Result<()> {
        let Some(limit) = self.settings.max_unconfirmed else { return Ok(()) };
        let Ok(since) = self.clock().now().checked_sub(limit) else { return Ok(()) };
        while !self.store.read()?.unconfirmed_since(since).await?.is_empty() {
            let mut tx = self.store.write().await?;
            for (member_id, provider) in tx.unconfirmed_since(since).await? {
                tx.sign_out_of(&provider, &member_id).await?;
                let Some(member) = tx.member_by_id(&member_id).await? else { continue };
                let paused = match tx.is_confirmed_since(&member_id, since).await? {
                    true => 0,
                    false => tx.pause_tokens(&member).await?,
                };
                let event = AuditEvent::new("identity.unconfirmed", member.target()).with("provider", provider);
                tx.audit(&Actor::SYSTEM, event.with("pausedTokens", paused)).await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }
}
