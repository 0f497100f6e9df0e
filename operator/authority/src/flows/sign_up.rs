//! Creates a Member for someone who has signed in at a provider. Sign-in, invites and setup all do that.

use serde_json::{Value, json};
use wicket_link::Role;

use crate::authority::Authority;
use crate::idp::Profile;
use crate::model::names::{display_name, slug};
use crate::model::secret::random_bytes;
use crate::model::{
    Actor, AuditEvent, Client, Error, Member, Membership, ProviderDeclaration, ResourceKind, Resources, Result,
};

/// An account at a provider that belongs to no Member yet.
pub(crate) struct NewAccount<'a> {
    pub provider: &'a ProviderDeclaration,
    pub profile: &'a Profile,
    pub client: &'a Client,
}

impl Authority {
    /// Creates the Member, under the first free name like their login.
    pub(crate) async fn create_member_from_profile(
        &self,
        resources: &dyn Resources,
        account: &NewAccount<'_>,
        id: &str,
        role: Role,
        membership: Option<Membership>,
    ) -> Result<Member> {
        let NewAccount { provider, profile, client } = account;
        let identity = json!({"provider": provider.name, "subject": profile.subject});
        let mut spec =
            json!({"id": id, "role": role, "identities": [identity], "communities": Vec::from_iter(membership)});
        if let Some(name) = profile.name.as_deref().and_then(display_name) {
            spec["displayName"] = name.into();
        }
        if let Some(email) = profile.emails.first() {
            spec["email"] = email.as_str().into();
        }
        self.require_capacity_for(ResourceKind::Member, &Actor::SYSTEM).await?;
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
    let mut names = vec![base.clone()];
    names.extend((2..=5).map(|number| format!("{base}-{number}")));
    names.push(format!("{base}-{}", hex::encode(random_bytes::<4>())));
    names
}
