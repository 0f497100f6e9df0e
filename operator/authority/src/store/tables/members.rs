//! Members. Every query that returns one is here, including those that find it through another table.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;
use wicket_link::Digest;

use super::credentials::read_credential;
use crate::model::{Credential, Member, MemberDeclaration, Page, ProviderDeclaration, Result, Revision};
use crate::store::db::Db;
use crate::store::row::{LenientRow, Row};
use crate::store::statement::{Json, placeholders};
use crate::store::{BATCH, Tx};

/// What [`read_member`] reads, from the table `members` called `m`.
const COLUMNS: &str = "m.id AS member_key, m.name AS member_name, m.declared, m.provider_groups, \
                                  m.password_source, m.created_at AS member_since, \
                                  CAST(CASE WHEN m.password_hash IS NULL THEN 0 ELSE 1 END AS BIGINT) AS has_password, \
                                  (SELECT COUNT(*) FROM access_requests r WHERE r.member_id = m.id AND r.phase = 'Active') \
                                  AS active_requests";

/// A Member's declaration, and the revision of the resource that it came from.
pub(crate) struct StoredMember {
    pub declared: MemberDeclaration,
    pub revision: Revision,
    pub absent: bool,
}

impl StoredMember {
    pub fn is_newer_than(&self, revision: &Revision) -> bool {
        self.revision.uid == revision.uid && self.revision.generation > revision.generation
    }
}

pub(crate) struct StoredPassword {
    pub member_name: String,
    pub hash: Option<String>,
    /// The version of the Secret that it came from, if it did.
    pub secret_version: Option<String>,
}

#[derive(Clone)]
pub(crate) struct CredentialWithMember {
    pub credential: Credential,
    pub member: Member,
    /// Of the portal session that the credential was derived from.
    pub session_expires_at: Option<Timestamp>,
}

/// The Member that an account at a provider belongs to.
pub(crate) struct IdentityMatch {
    pub member: Member,
    /// The entry of the Member's `identities` that matched.
    pub claim: String,
    pub admitted_by: Vec<String>,
    /// Whether the account has signed in before.
    pub pinned: bool,
}

impl Db {
    pub async fn member_named(&mut self, name: &str) -> Result<Option<Member>> {
        self.member_where("name", name).await
    }

    pub async fn member_by_id(&mut self, id: &str) -> Result<Option<Member>> {
        self.member_where("id", id).await
    }

    async fn member_where(&mut self, column: &'static str, value: &str) -> Result<Option<Member>> {
        let select = format!("SELECT {COLUMNS} FROM members m WHERE {column} = $1 AND absent_since IS NULL");
        self.optional(sql!(select, value)).await?.as_ref().map(read_member).transpose()
    }

    /// Also finds one whose resource is missing.
    pub async fn stored_member(&mut self, id: &str) -> Result<Option<StoredMember>> {
        let select = format!("SELECT {COLUMNS}, uid, generation, absent_since FROM members m WHERE id = $1");
        self.optional(sql!(select, id)).await?.as_ref().map(read_stored_member).transpose()
    }

    pub async fn member_of_resource(&mut self, name: &str, uid: &str) -> Result<Option<StoredMember>> {
        let select = format!(
            "SELECT {COLUMNS}, uid, generation, absent_since FROM members m
             WHERE name = $1 AND absent_since IS NULL AND uid = $2"
        );
        self.optional(sql!(select, name, uid)).await?.as_ref().map(read_stored_member).transpose()
    }

    /// A batch of those whose resource has been missing since before this time.
    pub async fn members_absent_before(&mut self, time: Timestamp) -> Result<Vec<MemberDeclaration>> {
        let select = format!("SELECT {COLUMNS} FROM members m WHERE absent_since < $1 LIMIT $2");
        self.all(sql!(select, time, BATCH)).await?.iter().map(read_declaration).collect()
    }

    pub async fn member_name(&mut self, id: &str) -> Result<Option<String>> {
        let row = self.optional(sql!("SELECT name FROM members WHERE id = $1", id)).await?;
        row.map(|row| row.get("name")).transpose()
    }

    pub async fn member_names(&mut self) -> Result<Vec<String>> {
        let rows = self.all(sql!("SELECT name FROM members WHERE absent_since IS NULL")).await?;
        rows.iter().map(|row| row.get("name")).collect()
    }

    pub async fn count_members(&mut self) -> Result<i64> {
        self.one(sql!("SELECT COUNT(*) AS held FROM members WHERE absent_since IS NULL")).await?.get("held")
    }

    /// Those whose name, display name or email contains `text` in any case, in order of name.
    pub async fn search_members(&mut self, text: &str, offset: i64, limit: i64) -> Result<Page<Member>> {
        const MATCHING: &str = "FROM members m WHERE absent_since IS NULL AND search LIKE $1 ESCAPE '!'";
        let escaped = text.to_lowercase().replace('!', "!!").replace('%', "!%").replace('_', "!_");
        let pattern = format!("%{escaped}%");
        let total = self.one(sql!(format!("SELECT COUNT(*) AS total {MATCHING}"), pattern)).await?.get("total")?;
        let select = format!("SELECT {COLUMNS} {MATCHING} ORDER BY name LIMIT $2 OFFSET $3");
        let rows = self.all(sql!(select, pattern, limit, offset)).await?;
        Ok(Page { items: rows.iter().map(read_member).collect::<Result<_>>()?, total })
    }

    /// A batch, in order of name.
    pub async fn members_after(&mut self, name: &str) -> Result<Vec<Member>> {
        let select =
            format!("SELECT {COLUMNS} FROM members m WHERE absent_since IS NULL AND name > $1 ORDER BY name LIMIT $2");
        self.all(sql!(select, name, BATCH)).await?.iter().map(read_member).collect()
    }

    /// In order of name.
    pub async fn members_of_community(&mut self, community: &str) -> Result<Vec<Member>> {
        let select =
            format!("SELECT {COLUMNS} FROM members m WHERE absent_since IS NULL AND declared LIKE $1 ORDER BY name");
        let rows = self.all(sql!(select, format!("%{{\"name\":\"{community}\",\"role\":%"))).await?;
        let mut members: Vec<Member> = rows.iter().map(read_member).collect::<Result<_>>()?;
        members.retain(|member| member.is_in(community));
        Ok(members)
    }

    /// Those who are an owner of anything, even a community, except one whom setup is still making.
    pub async fn possible_owners(&mut self) -> Result<Vec<Member>> {
        let select = format!(
            "SELECT {COLUMNS} FROM members m WHERE absent_since IS NULL AND declared LIKE '%\"role\":\"owner\"%' \
             AND NOT EXISTS (SELECT 1 FROM setup_tokens t WHERE t.owner_id = m.id AND m.password_source IS NULL)"
        );
        self.all(sql!(select)).await?.iter().map(read_member).collect()
    }

    /// None if the Member's resource is missing, or the credential's portal session has ended.
    pub async fn credential_with_member(&mut self, digest: &Digest) -> Result<Option<CredentialWithMember>> {
        self.credentials_with_members(&[*digest]).await?.remove(digest).unwrap_or(Ok(None))
    }

    /// What [`Self::credential_with_member`] gives for each of the digests that are stored.
    pub async fn credentials_with_members(
        &mut self,
        digests: &[Digest],
    ) -> Result<HashMap<Digest, Result<Option<CredentialWithMember>>>> {
        if digests.is_empty() {
            return Ok(HashMap::new());
        }
        // `absent_since` is tested afterwards. In the join, it makes PostgreSQL read every Member for each credential,
        // until the table has been analysed.
        let select = format!(
            "SELECT c.*, root.id AS root_id, root.expires_at AS session_expires_at, m.absent_since, {COLUMNS} \
             FROM credentials c LEFT JOIN members m ON m.id = c.member_id \
             LEFT JOIN credentials root ON root.id = c.session_id WHERE c.digest IN ({})",
            placeholders(1, digests.len())
        );
        let rows = self.all(sql!(select).with_all(digests)).await?;
        rows.iter().map(|row| Ok((row.get("digest")?, read_credential_with_member(row)))).collect()
    }

    pub async fn member_by_pinned_identity(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
    ) -> Result<Option<IdentityMatch>> {
        let select = format!(
            "SELECT {COLUMNS}, i.claim, i.admitted_by FROM identities i JOIN members m ON m.id = i.member_id \
             WHERE i.provider = $1 AND i.issuer = $2 AND i.subject = $3 AND m.absent_since IS NULL"
        );
        let Some(row) = self.optional(sql!(select, provider.name, provider.issuer(), subject)).await? else {
            return Ok(None);
        };
        Ok(Some(IdentityMatch {
            member: read_member(&row)?,
            claim: row.get("claim")?,
            admitted_by: row.json("admitted_by")?,
            pinned: true,
        }))
    }

    /// The oldest Member who has this claim, and has no account pinned to it.
    pub async fn member_by_unpinned_claim(
        &mut self,
        provider: &ProviderDeclaration,
        claim: String,
    ) -> Result<Option<IdentityMatch>> {
        let select = format!(
            "SELECT {COLUMNS} FROM identity_claims c JOIN members m ON m.id = c.member_id \
             WHERE c.provider = $1 AND c.claim = $3 AND m.absent_since IS NULL AND NOT EXISTS (SELECT 1 FROM identities i \
             WHERE i.member_id = m.id AND i.provider = $1 AND i.issuer = $2 AND i.claim = $3) ORDER BY m.created_at LIMIT 1"
        );
        let Some(row) = self.optional(sql!(select, provider.name, provider.issuer(), claim)).await? else {
            return Ok(None);
        };
        Ok(Some(IdentityMatch { member: read_member(&row)?, claim, admitted_by: Vec::new(), pinned: false }))
    }

    /// The oldest Member who has this email and a password, and that password's hash.
    pub async fn member_with_password(&mut self, email: &str) -> Result<Option<(Member, String)>> {
        let select = format!(
            "SELECT {COLUMNS}, m.password_hash FROM members m WHERE email = $1 AND absent_since IS NULL \
             AND password_hash IS NOT NULL ORDER BY m.created_at LIMIT 1"
        );
        let Some(row) = self.optional(sql!(select, email)).await? else { return Ok(None) };
        Ok(Some((read_member(&row)?, row.get("password_hash")?)))
    }

    pub async fn password_hash(&mut self, member_id: &str) -> Result<Option<String>> {
        let row = self.optional(sql!("SELECT password_hash FROM members WHERE id = $1", member_id)).await?;
        row.map_or(Ok(None), |row| row.get("password_hash"))
    }

    /// None if there is no such Member.
    pub async fn stored_password(&mut self, member_id: &str) -> Result<Option<StoredPassword>> {
        let select = "SELECT name, password_hash, password_source FROM members WHERE id = $1";
        let Some(row) = self.optional(sql!(select, member_id)).await? else { return Ok(None) };
        Ok(Some(StoredPassword {
            member_name: row.get("name")?,
            hash: row.get("password_hash")?,
            secret_version: row.get("password_source")?,
        }))
    }
}

impl Tx {
    pub async fn upsert_member(&mut self, declared: &MemberDeclaration, revision: &Revision) -> Result<()> {
        let search = [Some(&declared.name), declared.display_name.as_ref(), declared.email.as_ref()];
        let search = search.into_iter().flatten().map(|text| text.to_lowercase()).collect::<Vec<_>>().join("\n");
        let upsert = sql!(
            "INSERT INTO members (id, name, email, declared, search, uid, generation, created_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (id) DO UPDATE SET \
             name = $2, email = $3, declared = $4, search = $5, uid = $6, generation = $7, absent_since = NULL",
            declared.id,
            declared.name,
            declared.email,
            Json(declared),
            search,
            revision.uid,
            revision.generation,
            self.now
        );
        self.run(upsert).await.map(drop)
    }

    pub async fn mark_member_absent(&mut self, id: &str) -> Result<()> {
        self.run(sql!("UPDATE members SET absent_since = $1 WHERE id = $2", self.now, id)).await.map(drop)
    }

    pub async fn delete_member(&mut self, id: &str) -> Result<()> {
        self.run(sql!("DELETE FROM members WHERE id = $1", id)).await.map(drop)
    }

    pub async fn set_password_hash(&mut self, member_id: &str, hash: &str) -> Result<()> {
        self.run(sql!("UPDATE members SET password_hash = $1 WHERE id = $2", hash, member_id)).await.map(drop)
    }

    pub async fn set_declared_password(
        &mut self,
        member_id: &str,
        hash: Option<&str>,
        secret_version: Option<&str>,
    ) -> Result<()> {
        let update = "UPDATE members SET password_hash = $1, password_source = $2 WHERE id = $3";
        self.run(sql!(update, hash, secret_version, member_id)).await.map(drop)
    }

    /// Returns the Member's name if that changed their groups.
    pub async fn set_provider_groups(&mut self, member_id: &str, groups: &BTreeSet<String>) -> Result<Option<String>> {
        let update = "UPDATE members SET provider_groups = $1 WHERE id = $2 AND provider_groups <> $1 RETURNING name";
        let row = self.optional(sql!(update, Json(groups), member_id)).await?;
        row.map(|row| row.get("name")).transpose()
    }
}

fn read_credential_with_member(row: &Row) -> Result<Option<CredentialWithMember>> {
    let is_null = |column: &str| row.get::<Option<String>>(column).map(|value| value.is_none());
    let has_no_member = is_null("member_key")? || row.get::<Option<i64>>("absent_since")?.is_some();
    if has_no_member || (!is_null("session_id")? && is_null("root_id")?) {
        return Ok(None);
    }
    Ok(Some(CredentialWithMember {
        credential: read_credential(row),
        member: read_member(row)?,
        session_expires_at: row.get("session_expires_at")?,
    }))
}

fn read_member(row: &Row) -> Result<Member> {
    Ok(Member {
        declared: read_declaration(row)?,
        provider_groups: LenientRow::new(row).json("provider_groups"),
        has_password: row.get("has_password")?,
        password_is_declared: row.get::<Option<String>>("password_source")?.is_some(),
        created_at: row.get("member_since")?,
        has_active_requests: row.get("active_requests")?,
    })
}

fn read_stored_member(row: &Row) -> Result<StoredMember> {
    Ok(StoredMember {
        declared: read_declaration(row)?,
        revision: Revision { uid: row.get("uid")?, generation: row.get("generation")? },
        absent: row.get::<Option<Timestamp>>("absent_since")?.is_some(),
    })
}

/// A damaged row is read as a suspended Member, until the resource is projected over it.
fn read_declaration(row: &Row) -> Result<MemberDeclaration> {
    let mut lenient = LenientRow::new(row);
    let declared = lenient.json("declared");
    if lenient.damaged {
        Ok(MemberDeclaration { id: row.get("member_key")?, name: row.get("member_name")?, suspended: true, ..declared })
    } else {
        Ok(declared)
    }
}
