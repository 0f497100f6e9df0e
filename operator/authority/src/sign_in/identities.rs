//! A person is an issuer and a subject. A login name or an email only finds that subject the first time.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::admission::AdmittedBy;
use crate::adapters::{Profile, Tokens};
use crate::store::{Db, Json, Tolerant, Tx};
use crate::{
    Actor, AuditEvent, Authority, Caller, Change, IdentityClaim, Member, MemberDeclaration, ProviderDeclaration,
    Result, members,
};

pub(super) struct Found {
    pub member: Member,
    pub admitted_by: AdmittedBy,
    claim: String,
    pinned: bool,
}

/// Whom an entry of a Member's `identities` has found.
#[derive(Clone, Debug)]
pub struct PinnedIdentity {
    pub provider: String,
    pub subject: String,
    pub login: Option<String>,
    pub checked_at: Timestamp,
}

impl IdentityClaim {
    fn key(&self) -> Option<String> {
        let login = || self.login.as_deref().map(|login| folded("login", login));
        let email = || self.email.as_deref().map(|email| folded("email", email));
        self.subject.as_ref().map(|subject| format!("subject:{subject}")).or_else(login).or_else(email)
    }
}

/// Only ASCII is folded, or the Kelvin sign would pass for a K.
fn folded(kind: &str, text: &str) -> String {
    format!("{kind}:{}", text.trim().to_ascii_lowercase())
}

/// Where an identity's tokens are sealed for.
pub(super) fn place(provider: &ProviderDeclaration, subject: &str) -> String {
    format!("identities/{}/{}/{subject}", provider.name, provider.issuer())
}

impl Authority {
    pub async fn pinned_identities(&self, caller: &Caller, member: &str) -> Result<Vec<PinnedIdentity>> {
        let member = self.member_in_care_of(caller, member).await?;
        let select = sql!("SELECT * FROM identities WHERE member_id = $1 ORDER BY provider, subject", member.id);
        let read = |row: &crate::store::Row| {
            let (provider, subject) = (row.get("provider")?, row.get("subject")?);
            Ok(PinnedIdentity { provider, subject, login: row.get("login")?, checked_at: row.get("checked_at")? })
        };
        self.store.read()?.all(select).await?.iter().map(read).collect()
    }

    pub(super) async fn pin_identity(
        &self,
        tx: &mut Tx,
        provider: &ProviderDeclaration,
        profile: &Profile,
        found: &Found,
        tokens: &Tokens,
        admitted_by: Option<AdmittedBy>,
    ) -> Result<()> {
        let member = &found.member;
        let upsert = sql!(
            "INSERT INTO identities (provider, issuer, subject, member_id, claim, admitted_by, sealed_tokens, checked_at) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (provider, issuer, subject) DO UPDATE SET \
             member_id = $4, claim = $5, admitted_by = $6, sealed_tokens = $7, checked_at = $8",
            provider.name,
            provider.issuer(),
            profile.subject,
            member.id,
            found.claim,
            Json(admitted_by.as_ref().unwrap_or(&found.admitted_by)),
            self.vault.seal_json(&place(provider, &profile.subject), tokens)?,
            tx.now
        );
        tx.run(upsert).await?;
        if !found.pinned {
            let event = AuditEvent::new("identity.pinned", member.target()).with("provider", &provider.name);
            tx.audit(&Actor::SYSTEM, event.with("subject", &profile.subject).with("foundBy", &found.claim)).await?;
        }
        tx.note_profile(provider, profile, &member.id).await
    }
}

impl Db {
    pub(super) async fn find_person(
        &mut self,
        provider: &ProviderDeclaration,
        profile: &Profile,
    ) -> Result<Option<Found>> {
        let (name, issuer, columns) = (&provider.name, provider.issuer(), members::COLUMNS);
        let pinned = format!(
            "SELECT {columns}, i.claim, i.admitted_by FROM identities i JOIN members m ON m.id = i.member_id \
             WHERE i.provider = $1 AND i.issuer = $2 AND i.subject = $3 AND m.absent_since IS NULL"
        );
        if let Some(row) = self.optional(sql!(pinned, name, issuer, profile.subject)).await? {
            let (claim, admitted_by) = (row.get("claim")?, row.json("admitted_by")?);
            return Ok(Some(Found { member: Member::from_row(&row)?, admitted_by, claim, pinned: true }));
        }
        let unpinned = format!(
            "SELECT {columns} FROM identity_claims c JOIN members m ON m.id = c.member_id \
             WHERE c.provider = $1 AND c.claim = $3 AND m.absent_since IS NULL AND NOT EXISTS (SELECT 1 FROM identities i \
             WHERE i.member_id = m.id AND i.provider = $1 AND i.issuer = $2 AND i.claim = $3) ORDER BY m.created_at LIMIT 1"
        );
        let mut claims = vec![format!("subject:{}", profile.subject)];
        claims.extend(profile.login.iter().map(|login| folded("login", login)));
        claims.extend(profile.emails.iter().map(|email| folded("email", email)));
        for claim in claims {
            if let Some(row) = self.optional(sql!(unpinned.clone(), name, issuer, claim)).await? {
                return Ok(Some(Found {
                    member: Member::from_row(&row)?,
                    admitted_by: Vec::new(),
                    claim,
                    pinned: false,
                }));
            }
        }
        Ok(None)
    }
}

impl Tx {
    /// Removing an entry of `identities` frees its pin, and ends the sessions that began at its provider.
    pub(crate) async fn project_identities(&mut self, member: &MemberDeclaration) -> Result<()> {
        self.run(sql!("DELETE FROM identity_claims WHERE member_id = $1", member.id)).await?;
        for (provider, claim) in member.identities.iter().filter_map(|entry| Some((&entry.provider, entry.key()?))) {
            let insert =
                "INSERT INTO identity_claims (provider, claim, member_id) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
            self.run(sql!(insert, provider, claim, member.id)).await?;
        }
        let unpin = "DELETE FROM identities WHERE member_id = $1 AND NOT EXISTS (SELECT 1 FROM identity_claims c \
                     WHERE c.member_id = $1 AND c.provider = identities.provider AND c.claim = identities.claim) RETURNING provider";
        for row in self.all(sql!(unpin, member.id)).await? {
            let provider: String = row.get("provider")?;
            self.sign_out_of(&provider, &member.id).await?;
            self.audit(
                &Actor::RESOURCE,
                AuditEvent::new("identity.unpinned", member.target()).with("provider", provider),
            )
            .await?;
        }
        Ok(())
    }

    pub(super) async fn note_profile(
        &mut self,
        provider: &ProviderDeclaration,
        profile: &Profile,
        member_id: &str,
    ) -> Result<()> {
        let qualified = |groups: &Vec<String>| {
            Json(groups.iter().map(|group| format!("{}:{group}", provider.name)).collect::<Vec<_>>())
        };
        let update = sql!(
            "UPDATE identities SET login = COALESCE($4, login), group_names = COALESCE($5, group_names) \
             WHERE provider = $1 AND issuer = $2 AND subject = $3",
            provider.name,
            provider.issuer(),
            profile.subject,
            profile.login.as_deref().map(crate::audit::clip),
            profile.groups.as_ref().map(qualified)
        );
        self.run(update).await?;
        self.gather_groups(member_id).await
    }

    /// Forgets all that a provider has said. Pins stay, so that no name changes hands if it comes back.
    pub(crate) async fn distrust_provider(&mut self, provider: &str) -> Result<()> {
        self.end_sessions(sql!("provider = $1", provider)).await?;
        self.run(sql!("UPDATE identities SET sealed_tokens = NULL WHERE provider = $1", provider)).await?;
        let clear =
            "UPDATE identities SET group_names = '[]' WHERE provider = $1 AND group_names <> '[]' RETURNING member_id";
        for row in self.all(sql!(clear, provider)).await? {
            self.gather_groups(&row.get::<String>("member_id")?).await?;
        }
        Ok(())
    }

    /// Takes away the sessions and groups that a Member has from a provider, until they sign in there again.
    pub(super) async fn sign_out_of(&mut self, provider: &str, member_id: &str) -> Result<()> {
        self.end_sessions(sql!("member_id = $1 AND provider = $2", member_id, provider)).await?;
        let forget =
            "UPDATE identities SET sealed_tokens = NULL, group_names = '[]' WHERE member_id = $1 AND provider = $2";
        self.run(sql!(forget, member_id, provider)).await?;
        self.gather_groups(member_id).await
    }

    /// For a Member who has left the groups that admitted them. Only tokens that a resource declares stay.
    pub(super) async fn withdraw_admission(&mut self, member: &Member, provider: &str) -> Result<()> {
        self.sign_out_of(provider, &member.id).await?;
        let revoked = self.revoke(sql!("member_id = $1 AND slot IS NULL", member.id)).await?;
        let event = AuditEvent::new("identity.lapsed", member.target()).with("provider", provider);
        self.audit(&Actor::SYSTEM, event.with("revoked", revoked.len())).await
    }

    async fn gather_groups(&mut self, member_id: &str) -> Result<()> {
        let mut groups = BTreeSet::new();
        for row in self.all(sql!("SELECT group_names FROM identities WHERE member_id = $1", member_id)).await? {
            groups.extend(Tolerant::new(&row).json::<Vec<String>>("group_names"));
        }
        let update = "UPDATE members SET provider_groups = $1 WHERE id = $2 AND provider_groups <> $1 RETURNING name";
        if let Some(row) = self.optional(sql!(update, Json(&groups), member_id)).await? {
            self.announce(Change::Member { id: member_id.to_owned() });
            let event = AuditEvent::new("member.groups_changed", format!("member/{}", row.get::<String>("name")?));
            self.audit(&Actor::SYSTEM, event.with("groups", Vec::from_iter(groups).join(" "))).await?;
        }
        Ok(())
    }
}
