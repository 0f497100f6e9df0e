//! What a provider's answer at a recheck does to a person's sessions, groups and tokens.

use std::time::Duration;

use super::admission::{Standing, standing};
use crate::idp::{Profile, Refusal};
use crate::model::clock::after;
use crate::model::{Actor, AuditEvent, Member, ProviderDeclaration, Result};
use crate::store::{CredentialFilter, DueGrant, GrantHolder, IdentityMatch, SessionFilter, Tx};

impl Tx {
    pub(super) async fn apply_profile(
        &mut self,
        provider: &ProviderDeclaration,
        found: &IdentityMatch,
        mut profile: Profile,
        max_unconfirmed: Option<Duration>,
    ) -> Result<()> {
        let member = &found.member;
        let standing = standing(provider, &found.admitted_by, &profile);
        if standing == Standing::Left {
            return self.revoke_admission(member, &provider.name).await;
        }
        let prefix = format!("{}:", provider.name);
        let held = self.groups_of_identity(provider, &profile.subject).await?;
        let mut hidden: Vec<&str> =
            held.iter().filter_map(|group| group.strip_prefix(&prefix)).filter(|group| profile.hides(group)).collect();
        let since = self.set_hides_groups(provider, &profile.subject, !hidden.is_empty()).await?;
        if since.zip(max_unconfirmed).is_some_and(|(since, limit)| after(since, limit) < self.now) {
            hidden.clear();
        }
        profile.groups.iter_mut().for_each(|groups| groups.extend(hidden.iter().map(|group| (*group).to_owned())));
        self.save_profile(provider, &profile, &member.id).await?;
        if standing == Standing::Admitted {
            self.mark_confirmed(provider, &profile.subject).await?;
        }
        if standing == Standing::Hidden || !hidden.is_empty() {
            let cause =
                "it lists only some of a person's groups, as when their SAML session at an organisation has ended";
            self.note_failure(provider, &profile.subject, cause).await?;
        }
        Ok(())
    }

    pub(super) async fn apply_refusal(
        &mut self,
        provider: &ProviderDeclaration,
        member: &Member,
        (due, holder): (&DueGrant, GrantHolder),
        (refusal, reason): (Refusal, &str),
    ) -> Result<()> {
        let (sessions, logged_out) = match holder {
            // The session falls back on the identity's grant.
            GrantHolder::Session(_) if refusal == Refusal::Replaced => (Vec::new(), false),
            GrantHolder::Session(id) => (vec![id], false),
            GrantHolder::Identity { logged_out } => (self.covered_sessions(provider, &due.subject).await?, logged_out),
        };
        let has_another_grant = self.delete_grant(provider, due).await?;
        let may_have_gone = match refusal {
            Refusal::Gone => true,
            Refusal::SessionEnded => false,
            Refusal::Replaced | Refusal::Unexplained => !has_another_grant && !logged_out,
        };
        if may_have_gone {
            self.sign_out_of(&provider.name, &member.id).await?;
            let paused = self.pause_tokens(member).await?;
            let event = AuditEvent::new("identity.refused", member.target()).with("provider", &provider.name);
            return self.audit(&Actor::SYSTEM, event.with("reason", reason).with("pausedTokens", paused)).await;
        }
        let actor = Actor::named(&format!("provider:{}", provider.name), None);
        for id in &sessions {
            for session in self.end_sessions(SessionFilter::Id(id)).await? {
                self.audit(&actor, session.event("session.logged_out", &member.name).with("reason", reason)).await?;
            }
        }
        Ok(())
    }

    /// The provider may be mistaken, or take the person back, so tokens wait for a sign-in rather than end.
    pub(super) async fn pause_tokens(&mut self, member: &Member) -> Result<usize> {
        self.set_tokens_enabled(CredentialFilter::Undeclared(&member.id), false).await
    }

    pub(super) async fn note_failure(
        &mut self,
        provider: &ProviderDeclaration,
        subject: &str,
        failure: &str,
    ) -> Result<()> {
        tracing::warn!(provider = provider.name, failure, "a recheck got no answer, so nobody is signed out");
        let cause: String = failure.chars().filter(|letter| !letter.is_control()).take(500).collect();
        self.mark_recheck_failed(provider, subject, &cause).await
    }
}
