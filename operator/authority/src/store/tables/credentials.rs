//! Sessions and tokens of every kind.

use jiff::Timestamp;
use wicket_link::{Digest, GateKey};

use crate::model::{Credential, Kind, Origin, Result, State, Terms};
use crate::store::db::Db;
use crate::store::filters::{CredentialFilter, SessionFilter};
use crate::store::row::{LenientRow, Row};
use crate::store::statement::{Json, Param, Statement, placeholders};
use crate::store::{BATCH, Tx};

/// A request that is newer than a token by more than replicas' clocks can differ is a successor of the token's own.
const CLOCK_SLACK_MILLISECONDS: i64 = 1000;

stored_by_name!(Kind);
stored_by_name!(Origin);
stored_by_name!(State);

impl Db {
    /// Newest first, expired ones included.
    pub async fn credentials(&mut self, filter: CredentialFilter<'_>) -> Result<Vec<Credential>> {
        let select = filtered("SELECT * FROM credentials", filter, "ORDER BY created_at DESC, id");
        Ok(self.all(select).await?.iter().map(read_credential).collect())
    }

    /// For a filter that matches at most one.
    pub async fn credential(&mut self, filter: CredentialFilter<'_>) -> Result<Option<Credential>> {
        Ok(self.credentials(filter).await?.pop())
    }

    pub async fn unexpired_credentials(&mut self, filter: CredentialFilter<'_>) -> Result<Vec<Credential>> {
        let mut found = self.credentials(filter).await?;
        found.retain(|credential| !credential.has_expired(self.now));
        Ok(found)
    }

    pub async fn count_credentials(&mut self, filter: CredentialFilter<'_>) -> Result<i64> {
        self.one(filtered("SELECT COUNT(*) AS held FROM credentials", filter, "")).await?.get("held")
    }

    pub async fn has_credentials(&mut self) -> Result<bool> {
        Ok(self.optional(sql!("SELECT id FROM credentials LIMIT 1")).await?.is_some())
    }

    /// The id of the `n`th most recently used, counted from 1.
    pub async fn nth_most_recently_used(&mut self, filter: CredentialFilter<'_>, n: i64) -> Result<Option<String>> {
        let order = format!("ORDER BY COALESCE(last_used_at, created_at) DESC, id LIMIT 1 OFFSET {}", n - 1);
        let row = self.optional(filtered("SELECT id FROM credentials", filter, &order)).await?;
        row.map(|row| row.get("id")).transpose()
    }

    /// The ids of the Members who hold a token that was rotated from a declared one.
    pub async fn members_with_rotated_tokens(&mut self) -> Result<Vec<String>> {
        let select = "SELECT DISTINCT member_id FROM credentials WHERE declaration IS NOT NULL AND slot IS NULL";
        self.all(sql!(select)).await?.iter().map(|row| row.get("member_id")).collect()
    }
}

impl Tx {
    /// Only [`Tx::derive`] may call this.
    pub async fn insert_credential(&mut self, credential: &Credential) -> Result<()> {
        let oauth_kind = Some(credential.kind).filter(|kind| kind.is_third_party());
        let insert = sql!(
            "INSERT INTO credentials (id, digest, kind, member_id, session_id, family_id, gate, terms, label, origin, \
             creator, slot, state, provider, provider_session, address, user_agent, created_at, expires_at, expires_by, \
             parent_id, declaration, oauth_kind, consent) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22, \
             $23, $24)",
            credential.id,
            credential.digest,
            stored_kind(credential.kind),
            credential.member_id,
            credential.session_id,
            credential.family_id,
            credential.gate,
            Json(&credential.terms),
            credential.label,
            credential.origin,
            credential.creator,
            credential.slot,
            if oauth_kind.is_some() { State::Disabled } else { credential.state },
            credential.provider,
            credential.provider_session,
            credential.address,
            credential.user_agent,
            credential.created_at,
            credential.expires_at,
            credential.expires_by,
            credential.parent_id,
            credential.declaration,
            oauth_kind,
            credential.consent.as_ref().map(Json)
        );
        self.run(insert).await.map(drop)
    }

    /// Returns what it deleted. To end credentials, use [`Tx::revoke`], which also tells the sidecars.
    pub async fn delete_credentials(&mut self, filter: CredentialFilter<'_>) -> Result<Vec<Credential>> {
        let deleted = self.all(filtered("DELETE FROM credentials", filter, "RETURNING *")).await?;
        Ok(deleted.iter().map(read_credential).collect())
    }

    /// There can be very many and no sidecar holds one, so a large revocation deletes them first, without reading them.
    pub async fn delete_refresh_tokens(&mut self, filter: CredentialFilter<'_>) -> Result<()> {
        let Statement { text, params } = condition(filter);
        let text = format!("DELETE FROM credentials WHERE kind = 'refresh' AND ({text})").into();
        self.run(Statement { text, params }).await.map(drop)
    }

    pub async fn delete_credentials_at_gate(&mut self, gate: &GateKey) -> Result<()> {
        self.run(sql!("DELETE FROM credentials WHERE gate = $1", gate)).await.map(drop)
    }

    /// Moves live tokens to disabled, or back. Returns the Member's id for each token that changed.
    pub async fn update_tokens_enabled(&mut self, filter: CredentialFilter<'_>, enabled: bool) -> Result<Vec<String>> {
        let (from, to) = if enabled { ("disabled", "live") } else { ("live", "disabled") };
        let Statement { text, params } = condition(filter);
        let text = format!(
            "UPDATE credentials SET state = '{to}' WHERE kind = 'token' AND state = '{from}' AND ({text}) RETURNING member_id"
        );
        self.all(Statement { text: text.into(), params }).await?.iter().map(|row| row.get("member_id")).collect()
    }

    /// Without an `id` it changes nothing.
    pub async fn mark_token_delivered(&mut self, id: Option<&str>) -> Result<()> {
        self.run(sql!("UPDATE credentials SET state = $1 WHERE id = $2", State::Live, id)).await.map(drop)
    }

    pub async fn mark_refresh_token_spent(&mut self, id: &str, kept_until: Timestamp) -> Result<()> {
        let update = "UPDATE credentials SET state = $1, expires_at = $2 WHERE id = $3";
        self.run(sql!(update, State::Spent, kept_until, id)).await.map(drop)
    }

    /// Marks an authorization's code and refresh tokens as spent, unless they are.
    pub async fn spend_oauth_credentials(&mut self, authorization_id: &str) -> Result<()> {
        let update =
            "UPDATE credentials SET spent_at = $1 WHERE family_id = $2 AND oauth_kind <> $3 AND spent_at IS NULL";
        self.run(sql!(update, self.now, authorization_id, Kind::OAuthAccess)).await.map(drop)
    }

    /// Keeps the code that stands for an authorization as long as the newest of its tokens.
    pub async fn extend_authorization(&mut self, id: &str, expires_at: Option<Timestamp>) -> Result<()> {
        let update = "UPDATE credentials SET expires_at = $1, last_used_at = $2 WHERE id = $3";
        self.run(sql!(update, expires_at, self.now, id)).await.map(drop)
    }

    /// Gives a token a new secret, and a lifetime that starts now.
    pub async fn replace_token_digest(
        &mut self,
        id: &str,
        digest: &Digest,
        expires_at: Option<Timestamp>,
    ) -> Result<()> {
        let update = "UPDATE credentials SET digest = $1, created_at = $2, expires_at = $3 WHERE id = $4";
        self.run(sql!(update, digest, self.now, expires_at, id)).await.map(drop)
    }

    pub async fn set_token_slot(&mut self, id: &str, slot: &str, label: &str) -> Result<()> {
        self.run(sql!("UPDATE credentials SET slot = $1, label = $2 WHERE id = $3", slot, label, id)).await.map(drop)
    }

    pub async fn set_token_terms(&mut self, id: &str, terms: &Terms, expires_at: Option<Timestamp>) -> Result<()> {
        let update = "UPDATE credentials SET terms = $1, expires_at = $2 WHERE id = $3";
        self.run(sql!(update, Json(terms), expires_at, id)).await.map(drop)
    }

    pub async fn set_last_used(&mut self, ids: &[String]) -> Result<()> {
        let update = format!("UPDATE credentials SET last_used_at = $1 WHERE id IN ({})", placeholders(2, ids.len()));
        self.run(sql!(update, self.now).with_all(ids)).await.map(drop)
    }

    /// Extends the unexpired portal sessions behind these credentials, each no further than its own limit.
    pub async fn extend_sessions(&mut self, ids: &[String], expires_at: Timestamp) -> Result<()> {
        let update = format!(
            "UPDATE credentials SET last_used_at = $1, expires_at = CASE WHEN expires_by < $2 THEN expires_by ELSE $2 END \
             WHERE kind = 'session' AND expires_at > $1 \
             AND id IN (SELECT COALESCE(session_id, id) FROM credentials WHERE id IN ({}))",
            placeholders(3, ids.len())
        );
        self.run(sql!(update, self.now, expires_at).with_all(ids)).await.map(drop)
    }
}

fn filtered(head: &str, filter: CredentialFilter<'_>, tail: &str) -> Statement {
    let Statement { text, params } = condition(filter);
    Statement { text: format!("{head} WHERE {text} {tail}").into(), params }
}

/// A third-party client's is stored as the kind that a program of format 1 revokes in the same way.
fn stored_kind(kind: Kind) -> Kind {
    match kind {
        Kind::OAuthAccess => Kind::Access,
        Kind::OAuthCode | Kind::OAuthRefresh => Kind::Refresh,
        kind => kind,
    }
}

/// Those of one kind that have `value` in `column`.
fn of_kind(column: &str, value: impl Param, kind: Kind) -> Statement {
    sql!(format!("{column} = $1 AND kind = $2 AND COALESCE(oauth_kind, kind) = $3"), value, stored_kind(kind), kind)
}

fn condition(filter: CredentialFilter<'_>) -> Statement {
    use CredentialFilter as Filter;
    match filter {
        Filter::Id(id) => sql!("id = $1", id),
        Filter::Digest(digest) => sql!("digest = $1", digest),
        Filter::DigestAtGate(digest, gate) => sql!("digest = $1 AND gate = $2", digest, gate),
        Filter::RefreshToken(digest) => of_kind("digest", digest, Kind::Refresh),
        Filter::Member(member_id) => sql!("member_id = $1", member_id),
        Filter::MemberAndKind(member_id, kind) => of_kind("member_id", member_id, kind),
        Filter::OneOrAll { member_id, kind, id } => {
            sql!("member_id = $1 AND kind = $2 AND id = COALESCE($3, id)", member_id, kind, id)
        }
        Filter::AtGate { member_id, kind, gate } => {
            let gate = gate.map(GateKey::to_string).unwrap_or_default();
            sql!("member_id = $1 AND kind = $2 AND COALESCE(gate, '') = $3", member_id, kind, gate)
        }
        Filter::PortalSessions(member_id) => {
            sql!("member_id = $1 AND kind = $2 AND session_id IS NULL", member_id, Kind::Session)
        }
        Filter::Sessions(sessions) => {
            let Statement { text, params } = session_condition(sessions);
            Statement { text: format!("kind = 'session' AND session_id IS NULL AND ({text})").into(), params }
        }
        Filter::SessionAndDerived(id) => sql!("id = $1 OR session_id = $1", id),
        Filter::DerivedFrom(ids) => sql!(format!("session_id IN ({})", placeholders(1, ids.len()))).with_all(ids),
        Filter::RefreshTokensOfSession(id) => of_kind("session_id", id, Kind::Refresh),
        Filter::DescendantsOf(ancestor) => sql!(
            "session_id = $1 AND (parent_id = $2 OR parent_id IN \
             (SELECT id FROM credentials WHERE session_id = $1 AND parent_id = $2))",
            ancestor.session_id,
            ancestor.id
        ),
        Filter::Family(id) => sql!("family_id = $1", id),
        Filter::Slot(slot) => sql!("slot = $1", slot),
        Filter::SlotOrRotated(slot) => sql!("slot = $1 OR declaration = $1", slot),
        Filter::DeliveredOrRotated(slot) => {
            sql!("(slot = $1 OR declaration = $1) AND state <> $2", slot, State::Undelivered)
        }
        Filter::Declared(member_id) => {
            sql!("member_id = $1 AND origin IN ($2, $3)", member_id, Origin::Declared, Origin::Imported)
        }
        Filter::RotatedFromDeclared(member_id) => sql!(
            "member_id = $1 AND slot IS NULL AND (declaration LIKE 'member/%' OR declaration LIKE 'import/%')",
            member_id
        ),
        Filter::RotatedFromDeletedRequest => sql!(
            "declaration IS NOT NULL AND slot IS NULL AND declaration LIKE 'enrollment/%' \
             AND NOT EXISTS (SELECT 1 FROM enrollments e \
             WHERE 'enrollment/' || e.request = declaration AND e.created_at <= credentials.created_at + $1)",
            CLOCK_SLACK_MILLISECONDS
        ),
        Filter::Undeclared(member_id) => sql!("member_id = $1 AND slot IS NULL AND declaration IS NULL", member_id),
        Filter::WithoutSlot(member_id) => sql!("member_id = $1 AND slot IS NULL", member_id),
        Filter::MayHaveScope(scope) => sql!("kind = $1 AND terms LIKE $2", Kind::Token, format!("%\"{scope}\"%")),
        // A community's name has nothing that JSON or LIKE escapes, and in a string the quotes would be escaped.
        Filter::Community(name) => sql!("terms LIKE $1", format!("%\"community\":\"{name}\"%")),
        Filter::Expired(now) => sql!("id IN (SELECT id FROM credentials WHERE expires_at <= $1 LIMIT $2)", now, BATCH),
    }
}

fn session_condition(filter: SessionFilter<'_>) -> Statement {
    use SessionFilter as Filter;
    match filter {
        Filter::Id(id) => sql!("id = $1", id),
        Filter::OneOrAll { member_id, id } => sql!("member_id = $1 AND id = COALESCE($2, id)", member_id, id),
        Filter::AllExcept { member_id, id } => sql!("member_id = $1 AND id <> $2", member_id, id),
        Filter::ByPassword(member_id) => sql!("member_id = $1 AND origin = $2", member_id, Origin::Password),
        Filter::ByPasswordExcept { member_id, id } => {
            sql!("member_id = $1 AND origin = $2 AND id <> $3", member_id, Origin::Password, id)
        }
        Filter::Provider(provider) => sql!("provider = $1", provider),
        Filter::MemberAtProvider { member_id, provider } => {
            sql!("member_id = $1 AND provider = $2", member_id, provider)
        }
        Filter::ProviderLogout { provider, issuer, session, subject } => sql!(
            "provider = $1 AND (provider_session = $2 OR (($2 IS NULL OR provider_session IS NULL) AND member_id IN \
             (SELECT member_id FROM identities WHERE provider = $1 AND issuer = $3 AND subject = $4)))",
            provider,
            session,
            issuer,
            subject
        ),
    }
}

/// A damaged row is read as a paused credential, so that it opens nothing and holds up no revocation.
pub(super) fn read_credential(row: &Row) -> Credential {
    let mut row = LenientRow::new(row);
    let mut credential = Credential {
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
        consent: row.get::<Option<Json<_>>>("consent").map(|Json(consent)| consent),
        spent_at: row.get("spent_at"),
        digest: row.get_or("digest", Digest([0; 32])),
        family_id: row.get("family_id"),
        parent_id: row.get("parent_id"),
        declaration: row.get("declaration"),
        slot: row.get("slot"),
        state: row.get_or("state", State::Disabled),
        provider_session: row.get("provider_session"),
        expires_by: row.get("expires_by"),
    };
    if let Some(kind) = row.get::<Option<Kind>>("oauth_kind") {
        row.damaged |= !kind.is_third_party() || credential.consent.is_none();
        credential.kind = kind;
        credential.state = if credential.spent_at.is_some() { State::Spent } else { State::Live };
    }
    if row.damaged {
        credential.state = State::Disabled;
    }
    credential
}
