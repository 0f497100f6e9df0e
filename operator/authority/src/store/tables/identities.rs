//! The accounts at providers that have signed in, each pinned to a Member.

use std::collections::BTreeSet;

use super::members::IdentityMatch;
use crate::model::{PinnedIdentity, ProviderDeclaration, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::{LenientRow, Row};
use crate::store::statement::Json;

impl Db {
    pub async fn pinned_identities(&mut self, member_id: &str) -> Result<Vec<PinnedIdentity>> {
        let select = sql!("SELECT * FROM identities WHERE member_id = $1 ORDER BY provider, subject", member_id);
        self.all(select).await?.iter().map(read_pinned).collect()
    }

    /// Those of all a Member's identities. A damaged row adds none.
    pub async fn identity_groups(&mut self, member_id: &str) -> Result<BTreeSet<String>> {
        let rows = self.all(sql!("SELECT group_names FROM identities WHERE member_id = $1", member_id)).await?;
        Ok(rows.iter().flat_map(|row| LenientRow::new(row).json::<Vec<String>>("group_names")).collect())
    }

    pub async fn groups_of_identity(&mut self, provider: &ProviderDeclaration, subject: &str) -> Result<Vec<String>> {
        let select = "SELECT group_names FROM identities WHERE provider = $1 AND issuer = $2 AND subject = $3";
        let row = self.optional(sql!(select, provider.name, provider.issuer(), subject)).await?;
        Ok(row.map(|row| LenientRow::new(&row).json("group_names")).unwrap_or_default())
    }
}

impl Tx {
    pub async fn upsert_identity(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        found: &IdentityMatch,
        sealed_tokens: &str,
    ) -> Result<()> {
        let upsert = sql!(
            "INSERT INTO identities (provider, issuer, subject, member_id, claim, admitted_by, sealed_tokens, checked_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (provider, issuer, subject) DO UPDATE SET \
             member_id = $4, claim = $5, admitted_by = $6, sealed_tokens = $7, checked_at = $8",
            provider.name,
            provider.issuer(),
            subject,
            found.member.id,
            found.claim,
            Json(&found.admitted_by),
            sealed_tokens,
            self.now
        );
        self.run(upsert).await.map(drop)
    }

    /// What is `None` stays as it was.
    pub async fn update_identity(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        login: Option<&str>,
        groups: Option<Vec<String>>,
    ) -> Result<()> {
        let update = "UPDATE identities SET login = COALESCE($4, login), group_names = COALESCE($5, group_names) \
                      WHERE provider = $1 AND issuer = $2 AND subject = $3";
        self.run(sql!(update, provider.name, provider.issuer(), subject, login, groups.map(Json))).await.map(drop)
    }

    /// Deletes a Member's identities whose claim is gone, and returns the provider of each.
    pub async fn delete_unclaimed_identities(&mut self, member_id: &str) -> Result<Vec<String>> {
        let delete = "DELETE FROM identities WHERE member_id = $1 AND NOT EXISTS (SELECT 1 FROM identity_claims c \
                      WHERE c.member_id = $1 AND c.provider = identities.provider AND c.claim = identities.claim) RETURNING provider";
        self.all(sql!(delete, member_id)).await?.iter().map(|row| row.get("provider")).collect()
    }

    /// Clears everyone's tokens and groups from a provider. Returns the ids of the Members who had groups.
    pub async fn clear_identities_at(&mut self, provider: &str) -> Result<Vec<String>> {
        let forget =
            "UPDATE identities SET sealed_tokens = NULL, confirmed_at = NULL, failure = NULL WHERE provider = $1";
        self.run(sql!(forget, provider)).await?;
        let clear =
            "UPDATE identities SET group_names = '[]' WHERE provider = $1 AND group_names <> '[]' RETURNING member_id";
        self.all(sql!(clear, provider)).await?.iter().map(|row| row.get("member_id")).collect()
    }

    /// Clears one Member's tokens and groups from a provider.
    pub async fn clear_identity(&mut self, member_id: &str, provider: &str) -> Result<()> {
        let clear = "UPDATE identities SET sealed_tokens = NULL, confirmed_at = NULL, failure = NULL, group_names = '[]' \
             WHERE member_id = $1 AND provider = $2";
        self.run(sql!(clear, member_id, provider)).await.map(drop)
    }
}

fn read_pinned(row: &Row) -> Result<PinnedIdentity> {
    Ok(PinnedIdentity {
        provider: row.get("provider")?,
        subject: row.get("subject")?,
        login: row.get("login")?,
        checked_at: row.get("checked_at")?,
    })
}
