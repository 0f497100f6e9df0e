//! Signing in makes nobody a Member, unless setup, an invite or the provider's `signUp` rule says so.

use wicket_link::Role;

use super::SignInIntent;
use crate::authority::Authority;
use crate::flows::identities::AdmittedBy;
use crate::flows::sign_up::NewAccount;
use crate::idp::Profile;
use crate::model::names::truncate;
use crate::model::secret::random_id;
use crate::model::{Error, Membership, ProviderDeclaration, ProviderKind, Resources, Result};
use crate::store::IdentityMatch;

impl Authority {
    /// Makes sure that the person is a Member, who is `found` if they were one already. Returns what admits them, if that
    /// has changed.
    pub(super) async fn ensure_member(
        &self,
        resources: &dyn Resources,
        account: &NewAccount<'_>,
        found: Option<&IdentityMatch>,
        intent: &SignInIntent,
    ) -> Result<Option<AdmittedBy>> {
        let NewAccount { provider, profile, client } = *account;
        let member = found.map(|found| &found.member);
        if let Some(wizard) = &intent.wizard {
            self.make_wizard_owner(resources, wizard, member, account).await?;
            return Ok(Some(AdmittedBy::new()));
        }
        let standing = found.map(|found| standing(provider, &found.admitted_by, profile));
        match (member, &intent.invite) {
            (Some(member), _) if standing == Some(Standing::Hidden) => Err(Error::Forbidden(format!(
                "{} does not show whether {} is still in a group that may sign in. It may want a sign-in to the \
                 organisation first, or Wicket's client may lack the scope for groups",
                provider.title(),
                member.name
            ))),
            (Some(member), _) if standing == Some(Standing::Left) => {
                let mut tx = self.store.write().await?;
                tx.revoke_admission(member, &provider.name).await?;
                tx.commit().await?;
                Err(Error::Forbidden(format!(
                    "{} is no longer in a group at {} that may sign in",
                    member.name,
                    provider.title()
                )))
            }
            (Some(member), Some(code)) => self.join_by_invite(resources, code, member, client).await.map(|_| None),
            (Some(_), None) => Ok(None),
            (None, Some(code)) => self.join_as_new_member(resources, code, account).await.map(|()| None),
            (None, None) => {
                let admitted_by = sign_up(provider, profile).ok_or_else(|| not_a_member(provider, profile))?;
                let community = provider.sign_up.as_ref().and_then(|rule| rule.community.clone());
                let membership = community.map(|name| Membership { name, role: Role::Member });
                self.create_member_from_profile(resources, account, &random_id(), Role::Member, membership).await?;
                Ok(Some(admitted_by))
            }
        }
    }
}

/// What admits the person under the provider's rule, if anything does.
fn sign_up(provider: &ProviderDeclaration, profile: &Profile) -> Option<AdmittedBy> {
    let rule = provider.sign_up.as_ref()?;
    let has_domain = |listed: &String| {
        profile.domains.iter().any(|domain| domain.eq_ignore_ascii_case(listed.trim().trim_start_matches('@')))
    };
    if rule.anyone || rule.email_domains.iter().any(has_domain) {
        return Some(AdmittedBy::new());
    }
    // A forge's names ignore case.
    let is_listed = |group: &&String| match provider.kind {
        ProviderKind::Oidc => rule.groups.contains(group),
        _ => rule.groups.iter().any(|listed| listed.eq_ignore_ascii_case(group)),
    };
    let matched: AdmittedBy = profile.groups.iter().flatten().filter(is_listed).cloned().collect();
    (!matched.is_empty()).then_some(matched)
}

/// Where a Member stands with the groups that admitted them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Admitted,
    /// The provider's answer is incomplete, and does not tell.
    Hidden,
    Left,
}

/// A Member keeps access if sign-up is closed, but not if they leave the groups that admitted them.
pub(super) fn standing(provider: &ProviderDeclaration, admitted_by: &[String], profile: &Profile) -> Standing {
    let Some(groups) = &profile.groups else { return Standing::Admitted };
    if admitted_by.is_empty()
        || admitted_by.iter().any(|group| groups.contains(group))
        || sign_up(provider, profile).is_some()
    {
        return Standing::Admitted;
    }
    let mut admitting = admitted_by.iter().chain(provider.sign_up.iter().flat_map(|rule| &rule.groups));
    if admitting.any(|group| profile.hides(&group.to_ascii_lowercase())) { Standing::Hidden } else { Standing::Left }
}

pub(super) fn not_a_member(provider: &ProviderDeclaration, profile: &Profile) -> Error {
    let known_as = profile.login.as_ref().or(profile.emails.first()).unwrap_or(&profile.subject);
    let known_as = truncate(known_as);
    let title = provider.title();
    let unverified =
        if profile.emails.is_empty() { format!(" ({title} gave no verified email for it)") } else { String::new() };
    Error::Forbidden(format!("the {title} account {known_as} is not a Member here{unverified}"))
}
