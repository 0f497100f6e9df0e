//! Reading, adding and removing rows of `credentials`.
//!
//! A `filter` is a condition on that table's columns, with its values.

use std::collections::BTreeSet;

use jiff::Timestamp;
use wicket_link::Digest;

use super::{Credential, Kind, Origin, State};
use crate::clock::sooner;
use crate::store::{Db, Json, Row, Statement, Tolerant, Tx};
use crate::upkeep::BATCH;
use crate::{Actor, Change, Member, Result, members};

/// Past this many at once, sidecars are told whose grants to drop rather than which.
const MAX_ANNOUNCED: usize = 100;
/// Of the ended tokens that Wicket made itself. An import is never forgotten.
const MAX_RETIRED: i64 = 100_000;

impl Credential {
    /// A damaged row is read as a paused credential, so that it opens nothing and holds up no revocation.
    fn from_row(row: &Row) -> Self {
        let mut row = Tolerant::new(row);
        let mut credential = Self {
            id: row.get("id"),
            kind: row.get_or("kind", Kind::Token),
            member_id: row.get("member_id"),
            session_id: row.get("session_id"),
            gate: row.get("gate"),
            terms: row.json("terms"),
            label: row.get("label"),
            origin: row.get_or("origin", Origin::Imported),
            creator: row.get("creator"),
            provider: row.get("provider"),
            address: row.get("address"),
            user_agent: row.get("user_agent"),
            created_at: row.get("created_at"),
            last_used_at: row.get("last_used_at"),
            expires_at: row.get("expires_at"),
            digest: row.get_or("digest", Digest([0; 32])),
            family_id: row.get("family_id"),
            parent_id: row.get("parent_id"),
            declaration: row.get("declaration"),
            slot: row.get("slot"),
            state: row.get_or("state", State::Disabled),
            provider_session: row.get("provider_session"),
            expires_by: row.get("expires_by"),
        };
        if row.damaged {
            credential.state = State::Disabled;
        }
        credential
    }

    pub(super) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

impl Db {
    /// The credential and its Member, if both may be used now. Its expiry is cut to that of its portal session.
    pub(crate) async fn find_live(&mut self, digest: &Digest) -> Result<Option<(Credential, Member)>> {
        let select = format!(
            "SELECT c.*, root.expires_at AS session_expires_at, {} FROM credentials c \
             JOIN members m ON m.id = c.member_id LEFT JOIN credentials root ON root.id = c.session_id \
             WHERE c.digest = $1 AND m.absent_since IS NULL AND (c.session_id IS NULL OR root.id IS NOT NULL)",
            members::COLUMNS
        );
        let Some(row) = self.optional(sql!(select, digest)).await? else { return Ok(None) };
        let (mut credential, member) = (Credential::from_row(&row), Member::from_row(&row)?);
        credential.expires_at = sooner(credential.expires_at, row.get("session_expires_at")?);
        let live = matches!(credential.state, State::Live | State::Undelivered)
            && !credential.has_expired(self.now)
            && !member.suspended;
        Ok(live.then_some((credential, member)))
    }

    /// Newest first, expired ones included.
    pub(crate) async fn credentials(&mut self, mut filter: Statement) -> Result<Vec<Credential>> {
        filter.text = format!("SELECT * FROM credentials WHERE {} ORDER BY created_at DESC, id", filter.text).into();
        Ok(self.all(filter).await?.iter().map(Credential::from_row).collect())
    }

    /// The name of a credential's Member, for the audit log.
    pub(crate) async fn holder(&mut self, credential: &Credential) -> Result<String> {
        let row = self.optional(sql!("SELECT name FROM members WHERE id = $1", credential.member_id)).await?;
        row.map_or_else(|| Ok(credential.member_id.clone()), |row| row.get("name"))
    }

    pub(super) async fn unexpired_credentials(&mut self, filter: Statement) -> Result<Vec<Credential>> {
        let mut found = self.credentials(filter).await?;
        found.retain(|credential| !credential.has_expired(self.now));
        Ok(found)
    }
}

impl Tx {
    /// For [`Tx::derive`] alone.
    pub(super) async fn insert_credential(&mut self, credential: &Credential) -> Result<()> {
        let insert = sql!(
            "INSERT INTO credentials (id, digest, kind, member_id, session_id, family_id, gate, terms, label, origin, \
             creator, slot, state, provider, provider_session, address, user_agent, created_at, expires_at, expires_by, \
             parent_id, declaration) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22)",
            credential.id,
            credential.digest,
            credential.kind,
            credential.member_id,
            credential.session_id,
            credential.family_id,
            credential.gate,
            Json(&credential.terms),
            credential.label,
            credential.origin,
            credential.creator,
            credential.slot,
            credential.state,
            credential.provider,
            credential.provider_session,
            credential.address,
            credential.user_agent,
            credential.created_at,
            credential.expires_at,
            credential.expires_by,
            credential.parent_id,
            credential.declaration
        );
        self.run(insert).await.map(drop)
    }

    /// Ends credentials for good and tells the sidecars. The caller audits why.
    pub(crate) async fn revoke(&mut self, filter: Statement) -> Result<Vec<Credential>> {
        let revoked = self.remove_credentials(filter).await?;
        let cached = revoked.iter().filter(|credential| credential.kind.opens_doors());
        if revoked.len() <= MAX_ANNOUNCED {
            for credential in cached {
                self.announce(Change::Revoked {
                    credential: credential.id.clone(),
                    member: credential.member_id.clone(),
                });
            }
        } else {
            for id in cached.map(|credential| credential.member_id.clone()).collect::<BTreeSet<_>>() {
                self.announce(Change::Member { id });
            }
        }
        Ok(revoked)
    }

    /// Revokes, with an audit record for each.
    pub(super) async fn revoke_and_audit(
        &mut self,
        filter: Statement,
        actor: &Actor,
        action: &'static str,
        member: &str,
    ) -> Result<usize> {
        let revoked = self.revoke(filter).await?;
        for credential in &revoked {
            self.audit(actor, credential.event(action, member)).await?;
        }
        Ok(revoked.len())
    }

    async fn remove_credentials(&mut self, mut filter: Statement) -> Result<Vec<Credential>> {
        filter.text = format!("DELETE FROM credentials WHERE {} RETURNING *", filter.text).into();
        let removed: Vec<_> = self.all(filter).await?.iter().map(Credential::from_row).collect();
        for token in removed.iter().filter(|credential| credential.kind == Kind::Token) {
            let retire = "INSERT INTO retired_tokens (digest, retired_at) VALUES ($1, $2) ON CONFLICT DO NOTHING";
            let retired_at = (token.origin != Origin::Imported).then_some(self.now);
            self.run(sql!(retire, token.digest, retired_at)).await?;
        }
        Ok(removed)
    }

    /// There can be very many and no sidecar holds one, so a large revocation deletes them first, unread.
    pub(crate) async fn discard_refresh_tokens(&mut self, mut filter: Statement) -> Result<()> {
        filter.text = format!("DELETE FROM credentials WHERE kind = 'refresh' AND ({})", filter.text).into();
        self.run(filter).await.map(drop)
    }

    pub(crate) async fn prune_retired_tokens(&mut self) -> Result<usize> {
        let prune = "DELETE FROM retired_tokens WHERE digest IN \
                     (SELECT digest FROM retired_tokens WHERE retired_at IS NOT NULL ORDER BY retired_at DESC LIMIT $1 OFFSET $2)";
        Ok(self.run(sql!(prune, BATCH, MAX_RETIRED)).await? as usize)
    }

    /// Pauses or resumes the tokens that match, and gives how many that changed.
    pub(crate) async fn set_tokens_enabled(&mut self, mut filter: Statement, enabled: bool) -> Result<usize> {
        let (from, to) = if enabled { ("disabled", "live") } else { ("live", "disabled") };
        let matching = format!("kind = 'token' AND state = '{from}' AND ({})", filter.text);
        filter.text = format!("UPDATE credentials SET state = '{to}' WHERE {matching} RETURNING member_id").into();
        let changed = self.all(filter).await?;
        for id in changed.iter().map(|row| row.get("member_id")).collect::<Result<BTreeSet<_>>>()? {
            self.announce(Change::Member { id });
        }
        Ok(changed.len())
    }

    pub(crate) async fn revoke_in_community(&mut self, community: &str) -> Result<()> {
        // A community's name has nothing that JSON or LIKE escapes, and in a string the quotes would be escaped.
        self.revoke(sql!("terms LIKE $1", format!("%\"community\":\"{community}\"%"))).await.map(drop)
    }

    /// Sidecars see an expiry for themselves, so nothing is announced.
    pub(crate) async fn prune_credentials(&mut self) -> Result<usize> {
        let expired = sql!("id IN (SELECT id FROM credentials WHERE expires_at <= $1 LIMIT $2)", self.now, BATCH);
        let removed = self.remove_credentials(expired).await?;
        for credential in &removed {
            let action = match credential.kind {
                Kind::Session => "session.expired",
                Kind::Token => "token.expired",
                _ => continue,
            };
            self.remove_credentials(sql!("session_id = $1", credential.id)).await?;
            let holder = self.holder(credential).await?;
            self.audit(&Actor::SYSTEM, credential.event(action, &holder)).await?;
        }
        Ok(removed.len())
    }
}
