//! What providers granted at sign-ins, kept to ask about people again.
//!
//! An identity holds the grant of its latest sign-in. That one answers for the person's tokens, and for any session
//! without a grant of its own. Earlier grants move to `session_grants`, and go with their sessions.

use jiff::Timestamp;

use crate::model::{FailingRechecks, ProviderDeclaration, Result};
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::{BATCH, Tx};

/// The portal sessions that the grant of the identity `$1`, `$2`, `$3` answers for, newest first.
const COVERED_SESSIONS: &str = "SELECT c.id FROM identities i JOIN credentials c ON c.member_id = i.member_id \
    WHERE i.provider = $1 AND i.issuer = $2 AND i.subject = $3 \
    AND c.provider = $1 AND c.kind = 'session' AND c.session_id IS NULL \
    AND NOT EXISTS (SELECT 1 FROM session_grants g WHERE g.session_id = c.id) \
    AND NOT EXISTS (SELECT 1 FROM identities o WHERE o.member_id = i.member_id AND o.session_id = c.id AND o.subject <> $3) \
    ORDER BY c.created_at DESC, c.id";
const HOLDS_CREDENTIAL: &str = "EXISTS (SELECT 1 FROM credentials c WHERE c.member_id = i.member_id)";

pub(crate) struct DueGrant {
    pub subject: String,
    pub member_id: String,
    /// Unique, so it finds the grant again after a sign-in or another recheck has moved it.
    pub sealed_tokens: String,
}

/// Where a grant is kept.
pub(crate) enum GrantHolder {
    Identity { logged_out: bool },
    Session(String),
}

impl Db {
    /// `None` if the grant is no longer kept.
    pub async fn grant_holder(&mut self, due: &DueGrant) -> Result<Option<GrantHolder>> {
        let select = "SELECT logged_out FROM identities WHERE member_id = $1 AND sealed_tokens = $2";
        if let Some(row) = self.optional(sql!(select, due.member_id, due.sealed_tokens)).await? {
            return Ok(Some(GrantHolder::Identity { logged_out: row.get::<i64>("logged_out")? != 0 }));
        }
        let select = "SELECT session_id FROM session_grants WHERE member_id = $1 AND sealed_tokens = $2";
        let row = self.optional(sql!(select, due.member_id, due.sealed_tokens)).await?;
        row.map(|row| row.get("session_id").map(GrantHolder::Session)).transpose()
    }

    /// The identity's grant, if it began with this session.
    pub async fn grant_of_session(&mut self, member_id: &str, session_id: &str) -> Result<Option<DueGrant>> {
        let select = "SELECT * FROM identities WHERE member_id = $1 AND session_id = $2 AND sealed_tokens IS NOT NULL";
        self.optional(sql!(select, member_id, session_id)).await?.as_ref().map(read_due).transpose()
    }

    /// The ids of the sessions that an identity's own grant answers for, newest first.
    pub async fn covered_sessions(&mut self, provider: &ProviderDeclaration, subject: &str) -> Result<Vec<String>> {
        let rows = self.all(sql!(COVERED_SESSIONS, provider.name, provider.issuer(), subject)).await?;
        rows.iter().map(|row| row.get("id")).collect()
    }

    /// For each provider at which some fail, in order of name.
    pub async fn failing_rechecks(&mut self) -> Result<Vec<FailingRechecks>> {
        let select = format!(
            "SELECT provider, COUNT(*) AS people, MIN(failure) AS cause FROM identities i \
             WHERE failure IS NOT NULL AND sealed_tokens IS NOT NULL AND {HOLDS_CREDENTIAL} GROUP BY provider ORDER BY provider"
        );
        let read = |row: &Row| {
            Ok(FailingRechecks { provider: row.get("provider")?, people: row.get("people")?, cause: row.get("cause")? })
        };
        self.all(sql!(select)).await?.iter().map(read).collect()
    }

    /// A batch of Member ids, each with a provider that has not vouched for them since `time`. It leaves out those who are
    /// being asked about just now, as after the operator has been away.
    pub async fn unconfirmed_since(&mut self, time: Timestamp) -> Result<Vec<(String, String)>> {
        let select = format!(
            "SELECT DISTINCT member_id, provider FROM identities i WHERE confirmed_at < $1 \
             AND (failure IS NOT NULL OR sealed_tokens IS NULL OR checked_at < $1) AND {HOLDS_CREDENTIAL} LIMIT $2"
        );
        let rows = self.all(sql!(select, time, BATCH)).await?;
        rows.iter().map(|row| Ok((row.get("member_id")?, row.get("provider")?))).collect()
    }

    /// Whether any provider has vouched for the Member since `time`.
    pub async fn is_confirmed_since(&mut self, member_id: &str, time: Timestamp) -> Result<bool> {
        let select = "SELECT subject FROM identities WHERE member_id = $1 AND confirmed_at >= $2";
        Ok(self.optional(sql!(select, member_id, time)).await?.is_some())
    }
}

impl Tx {
    /// Leaves an identity's grant with the session that it came with, before a new sign-in takes its place.
    pub async fn move_grant_to_session(&mut self, provider: &ProviderDeclaration, subject: &str) -> Result<()> {
        let Some(session) = self.covered_sessions(provider, subject).await?.into_iter().next() else { return Ok(()) };
        let insert = "INSERT INTO session_grants (session_id, provider, issuer, subject, member_id, sealed_tokens, checked_at) \
                      SELECT $4, provider, issuer, subject, member_id, sealed_tokens, checked_at FROM identities \
                      WHERE provider = $1 AND issuer = $2 AND subject = $3 AND sealed_tokens IS NOT NULL \
                      AND COALESCE(session_id, $4) = $4";
        self.run(sql!(insert, provider.name, provider.issuer(), subject, session)).await.map(drop)
    }

    /// Records the sessions, ours and the provider's, that began with an identity's grant.
    pub async fn set_grant_session(&mut self, provider: &ProviderDeclaration, subject: &str, id: &str) -> Result<()> {
        let update = "UPDATE identities SET session_id = $4, logged_out = 0, \
                      provider_session = (SELECT provider_session FROM credentials WHERE id = $4) \
                      WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject, id)).await.map(drop)
    }

    /// Forgets a grant. If it was the identity's, the newest session's takes its place. Returns whether the identity has
    /// one afterwards.
    pub async fn delete_grant(&mut self, provider: &ProviderDeclaration, due: &DueGrant) -> Result<bool> {
        let delete = "DELETE FROM session_grants WHERE member_id = $1 AND sealed_tokens = $2";
        self.run(sql!(delete, due.member_id, due.sealed_tokens)).await?;
        let clear = "UPDATE identities SET sealed_tokens = NULL WHERE member_id = $1 AND sealed_tokens = $2";
        if self.run(sql!(clear, due.member_id, due.sealed_tokens)).await? == 0 {
            return Ok(true);
        }
        let take = "DELETE FROM session_grants WHERE session_id = (SELECT g.session_id FROM session_grants g \
                    JOIN credentials c ON c.id = g.session_id WHERE g.member_id = $4 AND g.provider = $1 AND g.issuer = $2 \
                    AND g.subject = $3 ORDER BY c.created_at DESC, c.id LIMIT 1) RETURNING *";
        let (name, issuer, subject) = (&provider.name, provider.issuer(), &due.subject);
        let Some(next) = self.optional(sql!(take, name, issuer, subject, due.member_id)).await? else {
            return Ok(false);
        };
        let (sealed, checked_at): (String, Timestamp) = (next.get("sealed_tokens")?, next.get("checked_at")?);
        let update = "UPDATE identities SET sealed_tokens = $4, checked_at = $5 WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, name, issuer, subject, sealed, checked_at)).await?;
        self.set_grant_session(provider, subject, &next.get::<String>("session_id")?).await.map(|()| true)
    }

    /// Marks as checked, and returns, up to `limit` grants of each table that are due and whose Member holds a
    /// credential. A damaged row is an error of its own, so that the rest are still checked.
    pub async fn take_due_grants(
        &mut self,
        provider: &ProviderDeclaration,
        checked_before: Timestamp,
        limit: i64,
    ) -> Result<Vec<Result<DueGrant>>> {
        let of_identities = format!(
            "UPDATE identities SET confirmed_at = COALESCE(confirmed_at, checked_at), checked_at = $1 \
             WHERE provider = $2 AND issuer = $3 AND subject IN (\
             SELECT subject FROM identities i WHERE provider = $2 AND issuer = $3 AND sealed_tokens IS NOT NULL \
             AND checked_at < $4 AND {HOLDS_CREDENTIAL} ORDER BY checked_at LIMIT $5) RETURNING *"
        );
        let of_sessions = "UPDATE session_grants SET checked_at = $1 WHERE session_id IN (\
                           SELECT session_id FROM session_grants WHERE provider = $2 AND issuer = $3 AND checked_at < $4 \
                           ORDER BY checked_at LIMIT $5) RETURNING *";
        let mut due = Vec::new();
        for take in [of_identities, of_sessions.to_owned()] {
            let take = sql!(take, self.now, provider.name, provider.issuer(), checked_before, limit);
            due.extend(self.all(take).await?.iter().map(read_due));
        }
        Ok(due)
    }

    pub async fn replace_grant_tokens(&mut self, due: &DueGrant, sealed: &str) -> Result<()> {
        for table in ["identities", "session_grants"] {
            let update = format!("UPDATE {table} SET sealed_tokens = $1 WHERE member_id = $2 AND sealed_tokens = $3");
            self.run(sql!(update, sealed, due.member_id, due.sealed_tokens)).await?;
        }
        Ok(())
    }

    pub async fn mark_confirmed(&mut self, provider: &ProviderDeclaration, subject: &str) -> Result<()> {
        let update = "UPDATE identities SET confirmed_at = $4, failure = NULL WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject, self.now)).await.map(drop)
    }

    /// Returns since when the provider has hidden groups without a break.
    pub async fn set_hides_groups(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        hides: bool,
    ) -> Result<Option<Timestamp>> {
        let update = "UPDATE identities SET hidden_since = CASE WHEN $4 = 1 THEN COALESCE(hidden_since, $5) END \
                      WHERE provider = $1 AND issuer = $2 AND subject = $3 RETURNING hidden_since";
        let update = sql!(update, provider.name, provider.issuer(), subject, i64::from(hides), self.now);
        self.one(update).await?.get("hidden_since")
    }

    pub async fn mark_recheck_failed(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        cause: &str,
    ) -> Result<()> {
        let update = "UPDATE identities SET failure = $4 WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject, cause)).await.map(drop)
    }

    /// For the identities whose grant came from the provider's `session`, or without one from any of `subject`'s.
    pub async fn mark_logged_out(
        &mut self,
        provider: &ProviderDeclaration,
        session: Option<&str>,
        subject: Option<&str>,
    ) -> Result<()> {
        let update = "UPDATE identities SET logged_out = 1 WHERE provider = $1 AND issuer = $2 AND (provider_session = $3 \
                      OR (($3 IS NULL OR provider_session IS NULL) AND subject = $4))";
        self.run(sql!(update, provider.name, provider.issuer(), session, subject)).await.map(drop)
    }

    /// The same for the grant that began with this session of ours.
    pub async fn mark_session_logged_out(&mut self, member_id: &str, session_id: &str) -> Result<()> {
        let update = "UPDATE identities SET logged_out = 1 WHERE member_id = $1 AND session_id = $2";
        self.run(sql!(update, member_id, session_id)).await.map(drop)
    }
}

fn read_due(row: &Row) -> Result<DueGrant> {
    Ok(DueGrant {
        subject: row.get("subject")?,
        member_id: row.get("member_id")?,
        sealed_tokens: row.get("sealed_tokens")?,
    })
}
