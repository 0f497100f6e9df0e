//! A person is an issuer and a subject. A login name or an email only finds that subject the first time.

use crate::authority::Authority;
use crate::idp::{Profile, Tokens};
use crate::keys::Vault;
use crate::model::names::{display_name, truncate};
use crate::model::{
    Actor, AuditEvent, Caller, Change, IdentityClaim, Member, MemberDeclaration, PinnedIdentity, ProviderDeclaration,
    Result,
};
use crate::store::{CredentialFilter, Db, IdentityMatch, SessionFilter, Tx};

/// The groups that a person must stay in one of. None: they need no group.
pub(crate) type AdmittedBy = Vec<String>;

impl IdentityClaim {
    fn key(&self) -> Option<String> {
        let login = || self.login.as_deref().map(|login| claim_key("login", login));
        let email = || self.email.as_deref().map(|email| claim_key("email", email));
        self.subject.as_ref().map(|subject| format!("subject:{subject}")).or_else(login).or_else(email)
    }
}

/// Only ASCII is folded, or the Kelvin sign would pass for a K.
fn claim_key(kind: &str, text: &str) -> String {
    format!("{kind}:{}", text.trim().to_ascii_lowercase())
}

/// The associated data of an identity's sealed tokens.
pub(super) fn tokens_seal_context(provider: &ProviderDeclaration, subject: &str) -> String {
    format!("identities/{}/{}/{subject}", provider.name, provider.issuer())
}

impl Authority {
    pub async fn pinned_identities(&self, caller: &Caller, member: &str) -> Result<Vec<PinnedIdentity>> {
        let member = self.accessible_member(caller, member).await?;
        self.store.read()?.pinned_identities(&member.id).await
    }
}

impl Db {
    pub(super) async fn find_member_by_profile(
        &mut self,
        provider: &ProviderDeclaration,
        profile: &Profile,
    ) -> Result<Option<IdentityMatch>> {
        if let Some(found) = self.member_by_pinned_identity(provider, &profile.subject).await? {
            return Ok(Some(found));
        }
        let mut claims = vec![format!("subject:{}", profile.subject)];
        claims.extend(profile.login.iter().map(|login| claim_key("login", login)));
        claims.extend(profile.emails.iter().map(|email| claim_key("email", email)));
        for claim in claims {
            if let Some(found) = self.member_by_unpinned_claim(provider, claim).await? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

impl Tx {
    pub(crate) async fn pin_identity(
        &mut self,
        vault: &Vault,
        provider: &ProviderDeclaration,
        profile: &Profile,
        found: &IdentityMatch,
        tokens: &Tokens,
    ) -> Result<()> {
        let member = &found.member;
        let sealed_tokens = vault.seal_json(&tokens_seal_context(provider, &profile.subject), tokens)?;
        self.move_grant_to_session(provider, &profile.subject).await?;
        self.upsert_identity(provider, &profile.subject, found, &sealed_tokens).await?;
        self.mark_confirmed(provider, &profile.subject).await?;
        self.set_hides_groups(provider, &profile.subject, false).await?;
        if !found.pinned {
            let event = AuditEvent::new("identity.pinned", member.target()).with("provider", &provider.name);
            self.audit(&Actor::SYSTEM, event.with("subject", &profile.subject).with("foundBy", &found.claim)).await?;
        }
        self.save_profile(provider, profile, &member.id).await
    }

    /// Removing an entry of `identities` frees its pin, and ends the sessions that began at its provider.
    pub(crate) async fn project_identities(&mut self, member: &MemberDeclaration) -> Result<()> {
        self.delete_identity_claims(&member.id).await?;
        for entry in &member.identities {
            if let Some(claim) = entry.key() {
                self.insert_identity_claim(&member.id, &entry.provider, &claim).await?;
            }
        }
        for provider in self.delete_unclaimed_identities(&member.id).await? {
            self.sign_out_of(&provider, &member.id).await?;
            let event = AuditEvent::new("identity.unpinned", member.target()).with("provider", provider);
            self.audit(&Actor::RESOURCE, event).await?;
        }
        Ok(())
    }

    pub(super) async fn save_profile(
        &mut self,
        provider: &ProviderDeclaration,
        profile: &Profile,
        member_id: &str,
    ) -> Result<()> {
        let prefixed = |group: &String| format!("{}:{group}", provider.name);
        let groups = profile.groups.as_ref().map(|groups| groups.iter().map(prefixed).collect());
        self.update_identity(provider, &profile.subject, profile.login.as_deref().map(truncate), groups).await?;
        let (email, name) = (profile.emails.first(), profile.name.as_deref().and_then(display_name));
        self.set_reported_profile(provider, &profile.subject, email.map(String::as_str), name.as_deref()).await?;
        self.refresh_provider_groups(member_id).await
    }

    /// Forgets all that a provider has said. Pins stay, so that no name changes hands if it comes back.
    pub(crate) async fn clear_provider_state(&mut self, provider: &str) -> Result<()> {
        self.end_sessions(SessionFilter::Provider(provider)).await?;
        for member_id in self.clear_identities_at(provider).await? {
            self.refresh_provider_groups(&member_id).await?;
        }
        Ok(())
    }

    /// Takes away the sessions and groups that a Member has from a provider, until they sign in there again.
    pub(super) async fn sign_out_of(&mut self, provider: &str, member_id: &str) -> Result<()> {
        self.end_sessions(SessionFilter::MemberAtProvider { member_id, provider }).await?;
        self.clear_identity(member_id, provider).await?;
        self.refresh_provider_groups(member_id).await
    }

    /// For a Member who has left the groups that admitted them. Only tokens that a resource declares stay.
    pub(super) async fn revoke_admission(&mut self, member: &Member, provider: &str) -> Result<()> {
        self.sign_out_of(provider, &member.id).await?;
        let revoked = self.revoke(CredentialFilter::WithoutSlot(&member.id)).await?;
        let event = AuditEvent::new("identity.lapsed", member.target()).with("provider", provider);
        self.audit(&Actor::SYSTEM, event.with("revoked", revoked.len())).await
    }

    async fn refresh_provider_groups(&mut self, member_id: &str) -> Result<()> {
        let groups = self.identity_groups(member_id).await?;
        if let Some(name) = self.set_provider_groups(member_id, &groups).await? {
            self.review_access_of_member(member_id).await?;
            self.announce(Change::Member { id: member_id.to_owned() });
            let event = AuditEvent::new("member.groups_changed", format!("member/{name}"));
            self.audit(&Actor::SYSTEM, event.with("groups", Vec::from_iter(groups).join(" "))).await?;
        }
        Ok(())
    }
}
