//! Someone who is removed at their provider loses access here: it tells us, or we ask.

use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::admission::has_lapsed;
use super::identities::place;
use crate::adapters::{Connection, Failure, Profile, Tokens};
use crate::credentials::UNDECLARED;
use crate::store::{Row, Tx};
use crate::{Actor, AuditEvent, Authority, Client, Error, Result};

const LOOK_EVERY: Duration = Duration::from_secs(30);
const BATCH: i64 = 50;
const AT_ONCE: usize = 4;

/// An identity whose recheck is under way.
struct Due<'a> {
    connection: &'a Connection,
    subject: String,
    member_id: String,
    admitted_by: Vec<String>,
    /// If the row no longer holds this, the person has signed in again, and what we learn is out of date.
    sealed_tokens: String,
}

impl Authority {
    pub(crate) async fn keep_rechecking(&self) {
        loop {
            tokio::time::sleep(self.settings.recheck_interval.clamp(Duration::from_secs(1), LOOK_EVERY)).await;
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
                let take = sql!(
                    "UPDATE identities SET checked_at = $1 WHERE provider = $2 AND issuer = $3 AND subject IN (\
                     SELECT subject FROM identities i WHERE provider = $2 AND issuer = $3 AND sealed_tokens IS NOT NULL \
                     AND checked_at < $4 AND EXISTS (SELECT 1 FROM credentials c WHERE c.member_id = i.member_id) \
                     ORDER BY checked_at LIMIT $5) RETURNING *",
                    tx.now,
                    provider.name,
                    provider.issuer(),
                    checked_before,
                    BATCH
                );
                let due = tx.all(take).await?;
                tx.commit().await?;
                // After the commit, so that a damaged row goes to the back of the queue.
                let check = async |row: &Row| self.recheck(Due::from_row(&connection, row)?).await;
                let checks: Vec<_> = due.iter().map(check).collect();
                let answered: Vec<Result<bool>> = stream::iter(checks).buffer_unordered(AT_ONCE).collect().await;
                // A provider that is down must not hold up the others.
                if !answered.into_iter().collect::<Result<Vec<_>>>()?.contains(&true) {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Whether the provider gave an answer.
    async fn recheck(&self, mut due: Due<'_>) -> Result<bool> {
        let (connection, provider) = (due.connection, &due.connection.provider);
        let old: Tokens = self.vault.open_json(&place(provider, &due.subject), &due.sealed_tokens)?;
        let answer = match connection.renew(old).await {
            Ok(renewed) => {
                // The old refresh token may be dead now, so the new one is saved before anything else can fail.
                self.replace_tokens(&mut due, renewed.as_ref()).await?;
                let Some(mut tokens) = renewed else { return Ok(true) };
                connection.profile(&mut tokens, None).await
            }
            Err(failure) => Err(failure),
        };
        let verdict = match answer {
            Ok(profile) if profile.subject == due.subject => Ok(profile),
            Err(Failure::Refused(reason)) => Err(reason),
            other => {
                let failure =
                    other.map_or_else(|failure| failure.to_string(), |_| "it named another person".to_owned());
                tracing::warn!(provider = provider.name, failure, "a recheck got no answer, so nobody is signed out");
                return Ok(false);
            }
        };
        let mut tx = self.store.write().await?;
        tx.act_on(&due, verdict).await?;
        tx.commit().await.map(|()| true)
    }

    async fn replace_tokens(&self, due: &mut Due<'_>, tokens: Option<&Tokens>) -> Result<()> {
        let place = place(&due.connection.provider, &due.subject);
        let sealed = tokens.map(|tokens| self.vault.seal_json(&place, tokens)).transpose()?;
        let mut tx = self.store.write().await?;
        let replace = "UPDATE identities SET sealed_tokens = $1 WHERE member_id = $2 AND sealed_tokens = $3";
        tx.run(sql!(replace, sealed, due.member_id, due.sealed_tokens)).await?;
        due.sealed_tokens = sealed.unwrap_or_default();
        tx.commit().await
    }

    /// OpenID Connect back-channel logout: ends the session that the token names, or else all of that person's.
    pub async fn backchannel_logout(&self, provider: &str, logout_token: &str, client: &Client) -> Result<()> {
        let connection = self.connect(provider).await?;
        let logout = connection.verify_logout(logout_token).await.map_err(|failure| match failure {
            Failure::Down(_) | Failure::Misconfigured(_) => super::provider_down(&connection, &failure),
            _ => Error::Invalid(failure.to_string()),
        })?;
        // A session whose ID token had no `sid` can be found by its subject alone.
        let named = sql!(
            "provider = $1 AND (provider_session = $2 OR (($2 IS NULL OR provider_session IS NULL) AND member_id IN \
             (SELECT member_id FROM identities WHERE provider = $1 AND issuer = $3 AND subject = $4)))",
            provider,
            logout.session,
            connection.provider.issuer(),
            logout.subject
        );
        let mut tx = self.store.write().await?;
        let ended = tx.end_sessions(named).await?;
        let actor = Actor::named(&format!("provider:{provider}"), client.address);
        for session in ended {
            let holder = tx.holder(&session).await?;
            tx.audit(&actor, session.event("session.logged_out", &holder)).await?;
        }
        tx.commit().await
    }
}

impl<'a> Due<'a> {
    fn from_row(connection: &'a Connection, row: &Row) -> Result<Self> {
        Ok(Self {
            connection,
            subject: row.get("subject")?,
            member_id: row.get("member_id")?,
            admitted_by: row.json("admitted_by")?,
            sealed_tokens: row.get("sealed_tokens")?,
        })
    }
}

impl Tx {
    /// `verdict` is the person as they are now, or why the provider no longer knows them.
    async fn act_on(&mut self, due: &Due<'_>, verdict: Result<Profile, String>) -> Result<()> {
        let provider = &due.connection.provider;
        let current = sql!(
            "SELECT subject FROM identities WHERE member_id = $1 AND sealed_tokens = $2",
            due.member_id,
            due.sealed_tokens
        );
        let (Some(_), Some(member)) = (self.optional(current).await?, self.member_by_id(&due.member_id).await?) else {
            return Ok(());
        };
        match verdict {
            Ok(profile) if has_lapsed(provider, &due.admitted_by, &profile) => {
                self.withdraw_admission(&member, &provider.name).await
            }
            Ok(profile) => self.note_profile(provider, &profile, &member.id).await,
            Err(reason) => {
                self.sign_out_of(&provider.name, &member.id).await?;
                // A removal looks like a grant that has merely run out, so tokens wait for a sign-in rather than end.
                let undeclared = sql!(format!("member_id = $1 AND {UNDECLARED}"), member.id);
                let paused = self.set_tokens_enabled(undeclared, false).await?;
                let event = AuditEvent::new("identity.refused", member.target()).with("provider", &provider.name);
                self.audit(&Actor::SYSTEM, event.with("reason", reason).with("pausedTokens", paused)).await
            }
        }
    }
}
