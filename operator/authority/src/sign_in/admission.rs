//! Signing in makes nobody a Member, unless setup, an invite or the provider's `signUp` rule says so.

use serde_json::{Value, json};
use wicket_link::Role;

use super::Errand;
use crate::adapters::Profile;
use crate::names::{display_name, slug};
use crate::secret::{random_bytes, random_id};
use crate::{
    Actor, AuditEvent, Authority, Client, Error, Member, Membership, ProviderDeclaration, ProviderKind, ResourceKind,
    Resources, Result,
};

/// Someone whom a provider vouches for, and who is no Member yet.
pub(crate) struct Newcomer<'a> {
    pub provider: &'a ProviderDeclaration,
    pub profile: &'a Profile,
    pub client: &'a Client,
}

/// The groups that a person must stay in one of. None: they need no group.
pub(super) type AdmittedBy = Vec<String>;

impl Authority {
    /// Makes sure that the person is a Member. Gives what admits them, if that has changed.
    pub(super) async fn admit_person(
        &self,
        resources: &dyn Resources,
        provider: &ProviderDeclaration,
        profile: &Profile,
        errand: &Errand,
        client: &Client,
    ) -> Result<Option<AdmittedBy>> {
        let found = self.store.read()?.find_person(provider, profile).await?;
        let (newcomer, member) = (Newcomer { provider, profile, client }, found.as_ref().map(|found| &found.member));
        if let Some(wizard) = &errand.wizard {
            self.crown(resources, wizard, member, &newcomer).await?;
            return Ok(Some(AdmittedBy::new()));
        }
        let lapsed = found.as_ref().is_some_and(|found| has_lapsed(provider, &found.admitted_by, profile));
        match (member, &errand.invite) {
            (Some(member), _) if lapsed => {
                let mut tx = self.store.write().await?;
                tx.withdraw_admission(member, &provider.name).await?;
                tx.commit().await?;
                Err(Error::Forbidden(format!(
                    "{} is no longer in a group at {} that may sign in",
                    member.name,
                    provider.title()
                )))
            }
            (Some(member), Some(code)) => self.join(resources, code, member, client).await.map(|_| None),
            (Some(_), None) => Ok(None),
            (None, Some(code)) => self.join_as_newcomer(resources, code, &newcomer).await.map(|()| None),
            (None, None) => {
                let admitted_by = sign_up(provider, profile).ok_or_else(|| stranger(provider, profile))?;
                let community = provider.sign_up.as_ref().and_then(|rule| rule.community.clone());
                let membership = community.map(|name| Membership { name, role: Role::Member });
                self.enrol(resources, &newcomer, &random_id(), Role::Member, membership).await?;
                Ok(Some(admitted_by))
            }
        }
    }

    /// Creates the Member, under the first free name like their login.
    pub(crate) async fn enrol(
        &self,
        resources: &dyn Resources,
        newcomer: &Newcomer<'_>,
        id: &str,
        role: Role,
        membership: Option<Membership>,
    ) -> Result<Member> {
        let Newcomer { provider, profile, client } = newcomer;
        let identity = json!({"provider": provider.name, "subject": profile.subject});
        let mut spec =
            json!({"id": id, "role": role, "identities": [identity], "communities": Vec::from_iter(membership)});
        if let Some(name) = profile.name.as_deref().and_then(display_name) {
            spec["displayName"] = name.into();
        }
        if let Some(email) = profile.emails.first() {
            spec["email"] = email.as_str().into();
        }
        self.require_room_for(ResourceKind::Member, &Actor::SYSTEM).await?;
        for name in candidate_names(profile) {
            let actor = Actor::named(&name, client.address);
            match resources.create(ResourceKind::Member, &name, spec.clone(), &Actor::SYSTEM).await {
                Ok(_) => {
                    let event = AuditEvent::new("member.signed_up", format!("member/{name}"));
                    self.record(&actor, event.with("provider", &provider.name)).await?;
                }
                Err(Error::Conflict(_)) => {
                    let holder = resources.get(ResourceKind::Member, &name).await?.map(|holder| holder.spec);
                    // Unless another tab of theirs has just made it, the name is someone else's.
                    if !holder.is_some_and(|spec| has_identity(&spec, &identity)) {
                        continue;
                    }
                }
                Err(error) => return Err(error),
            }
            return self.await_member(&name, |_| true).await;
        }
        Err(Error::Conflict("no free name was found for the new Member".to_owned()))
    }
}

fn has_identity(spec: &Value, identity: &Value) -> bool {
    let same = |held: &Value| held["provider"] == identity["provider"] && held["subject"] == identity["subject"];
    spec["identities"].as_array().is_some_and(|identities| identities.iter().any(same))
}

fn candidate_names(profile: &Profile) -> Vec<String> {
    let known_as = profile.login.iter().chain(&profile.emails).chain(&profile.name);
    let slugs = known_as.map(|text| slug(text.split('@').next().unwrap_or_default()));
    let base = slugs.into_iter().find(|slug| !slug.is_empty()).unwrap_or_else(|| "member".to_owned());
    let suffixes = (2..=5).map(|number: u8| number.to_string()).chain([hex::encode(random_bytes::<4>())]);
    [base.clone()].into_iter().chain(suffixes.map(|suffix| format!("{base}-{suffix}"))).collect()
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

/// Closing sign-up keeps those who came in by it. Leaving the group that let them in does not.
pub(super) fn has_lapsed(provider: &ProviderDeclaration, admitted_by: &[String], profile: &Profile) -> bool {
    let Some(groups) = &profile.groups else { return false };
    !admitted_by.is_empty()
        && !admitted_by.iter().any(|group| groups.contains(group))
        && sign_up(provider, profile).is_none()
}

pub(super) fn stranger(provider: &ProviderDeclaration, profile: &Profile) -> Error {
    let known_as = profile.login.as_ref().or(profile.emails.first()).unwrap_or(&profile.subject);
    let (known_as, title) = (crate::audit::clip(known_as), provider.title());
    let unverified =
        if profile.emails.is_empty() { format!(" ({title} gave no verified email for it)") } else { String::new() };
    Error::Forbidden(format!("the {title} account {known_as} is not a Member here{unverified}"))
}
