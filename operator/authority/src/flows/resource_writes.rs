//! How the portal writes resources: within bounds, and never over an edit that it has not read.

use std::time::Duration;

use serde_json::{Value, json};
use wicket_link::Role;

use crate::authority::Authority;
use crate::model::clock::MINUTE;
use crate::model::secret::random_bytes;
use crate::model::{Actor, Error, Limit, Member, Resource, ResourceKind, Resources, Result, unknown_member};

/// When writers race, one wins each round, so this many can write at once.
const MAX_TRIES: u32 = 50;
/// For each person, and for all sign-ups together.
const CREATIONS: Limit = Limit { name: "resources", attempts: 600, per: MINUTE };

/// What to do with a resource that has just been read.
pub(crate) enum Write {
    /// A JSON merge patch of its spec.
    Patch(Value),
    Delete,
    Nothing,
}

/// Reads the resource, asks `decide`, and writes if the resource is still as it was read. If not, it starts again.
/// Returns the resource as it was left.
pub(crate) async fn update_resource(
    resources: &dyn Resources,
    (kind, name): (ResourceKind, &str),
    actor: &Actor,
    mut decide: impl FnMut(&Resource) -> Result<Write>,
) -> Result<Resource> {
    let mut first_uid = None;
    for round in 1..=MAX_TRIES {
        let deleted = || Error::NotFound(format!("the {kind:?} {name} has been deleted"));
        let read = resources.get(kind, name).await?.ok_or_else(deleted)?;
        // A later resource of the same name is not the one to change.
        if *first_uid.get_or_insert_with(|| read.uid.clone()) != read.uid {
            return Err(deleted());
        }
        let written = match decide(&read)? {
            Write::Patch(spec) => resources.patch_if_unchanged(kind, &read, spec, actor).await?,
            Write::Delete => resources.delete_if_unchanged(kind, &read).await?.then_some(read),
            Write::Nothing => Some(read),
        };
        if let Some(written) = written {
            return Ok(written);
        }
        let [jitter] = random_bytes::<1>();
        tokio::time::sleep(Duration::from_micros(u64::from(jitter) * 20) * round).await;
    }
    Err(Error::Conflict(format!("others keep changing the {kind:?} {name}, so nothing was written: try again")))
}

/// As [`update`], and refuses a later Member who has taken this one's name.
pub(crate) async fn update_member(
    resources: &dyn Resources,
    member: &Member,
    actor: &Actor,
    mut decide: impl FnMut(&Resource) -> Result<Write>,
) -> Result<Resource> {
    let of_this_member = |read: &Resource| match read.spec["id"].as_str() {
        Some(id) if id != member.id => Err(unknown_member(&member.name)),
        _ => decide(read),
    };
    update_resource(resources, (ResourceKind::Member, &member.name), actor, of_this_member).await
}

/// The role that a Member's spec, or an entry of its `communities`, gives.
pub(crate) fn role_in(spec: &Value) -> Role {
    serde_json::from_value(spec["role"].clone()).unwrap_or_default()
}

pub(crate) fn role_in_community(member: &Resource, community: &str) -> Option<Role> {
    memberships(member).find(|entry| entry["name"] == community).map(role_in)
}

/// The patch that sets a Member's role in a community, or with none takes them out of it.
pub(crate) fn with_membership(member: &Resource, community: &str, role: Option<Role>) -> Value {
    let others = memberships(member).filter(|entry| entry["name"] != community).cloned();
    let own = role.map(|role| json!({"name": community, "role": role}));
    let communities: Vec<Value> = others.chain(own).collect();
    json!({"communities": communities})
}

fn memberships(member: &Resource) -> impl Iterator<Item = &Value> {
    member.spec["communities"].as_array().into_iter().flatten()
}

impl Authority {
    /// Call this before the portal creates a resource. Those that an administrator applies are not refused.
    pub(crate) async fn require_capacity_for(&self, kind: ResourceKind, actor: &Actor) -> Result<()> {
        let most = match kind {
            ResourceKind::Member => 100_000,
            ResourceKind::Community | ResourceKind::Invite | ResourceKind::AccessRequest => 10_000,
            ResourceKind::OAuthProvider => 1000,
            // The portal makes no Gates or policies, and a device's request has limits of its own.
            ResourceKind::Gate | ResourceKind::AccessPolicy | ResourceKind::EnrollmentRequest => return Ok(()),
        };
        self.attempt(CREATIONS, actor).await?;
        let mut db = self.store.read()?;
        let count = match kind {
            ResourceKind::Member => db.count_members().await?,
            ResourceKind::Community => db.count_communities().await?,
            ResourceKind::Invite => db.count_invites().await?,
            ResourceKind::OAuthProvider => db.count_providers().await?,
            ResourceKind::AccessRequest => db.count_access_requests().await?,
            ResourceKind::Gate | ResourceKind::AccessPolicy | ResourceKind::EnrollmentRequest => 0,
        };
        if count < most {
            Ok(())
        } else {
            Err(Error::Conflict(format!("the portal makes no {kind:?} once there are {most}: delete some")))
        }
    }
}

pub(crate) async fn until_reconciled<T, F>(check: impl Fn() -> F) -> Result<T>
where
    F: Future<Output = Result<Option<T>>>,
{
    for _ in 0..400 {
        if let Some(found) = check().await? {
            return Ok(found);
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    Err(Error::Unavailable("the change is saved, but the operator has not applied it yet".to_owned()))
}

impl Authority {
    /// Waits for a write to a Member's resource to be reconciled, which another replica may do.
    pub async fn await_member(&self, name: &str, reconciled: impl Fn(&Member) -> bool) -> Result<Member> {
        until_reconciled(|| async { Ok(self.member(name).await?.filter(&reconciled)) }).await
    }

    pub(crate) async fn list_in_scope(&self, resources: &dyn Resources, kind: ResourceKind) -> Result<Vec<Resource>> {
        let mut listed = resources.list(kind).await?;
        listed.retain(|resource| kind == ResourceKind::Gate || resource.namespace == self.settings.namespace);
        listed.sort_by(|one, other| (&one.namespace, &one.name).cmp(&(&other.namespace, &other.name)));
        Ok(listed)
    }
}

/// For a new resource, in which a null is not an absent field.
pub(crate) fn without_nulls(value: Value) -> Value {
    match value {
        Value::Object(fields) => fields
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(name, value)| (name, without_nulls(value)))
            .collect(),
        Value::Array(entries) => entries.into_iter().map(without_nulls).collect(),
        plain => plain,
    }
}
