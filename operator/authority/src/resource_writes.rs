//! How the portal writes resources: within bounds, and never over an edit that it has not read.

use std::time::Duration;

use serde_json::{Value, json};
use wicket_link::Role;

use crate::clock::MINUTE;
use crate::secret::random_bytes;
use crate::{Actor, Authority, Error, Limit, Member, Resource, ResourceKind, Resources, Result, members};

/// Of writers that race, one wins each round.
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
/// Gives the resource as it was left.
pub(crate) async fn update(
    resources: &dyn Resources,
    (kind, name): (ResourceKind, &str),
    actor: &Actor,
    mut decide: impl FnMut(&Resource) -> Result<Write>,
) -> Result<Resource> {
    let mut first_uid = None;
    for round in 1..=MAX_TRIES {
        let read = resources.get(kind, name).await?;
        let read = read.filter(|read| *first_uid.get_or_insert_with(|| read.uid.clone()) == read.uid);
        let read = read.ok_or_else(|| Error::NotFound(format!("the {kind:?} {name} has been deleted")))?;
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
        Some(id) if id != member.id => Err(members::unknown(&member.name)),
        _ => decide(read),
    };
    update(resources, (ResourceKind::Member, &member.name), actor, of_this_member).await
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
    json!({"communities": Vec::from_iter(others.chain(role.map(|role| json!({"name": community, "role": role}))))})
}

fn memberships(member: &Resource) -> impl Iterator<Item = &Value> {
    member.spec["communities"].as_array().into_iter().flatten()
}

impl Authority {
    /// Call this before the portal creates a resource. Those that an administrator applies are not refused.
    pub(crate) async fn require_room_for(&self, kind: ResourceKind, actor: &Actor) -> Result<()> {
        let (rows, most) = match kind {
            ResourceKind::Member => ("members WHERE absent_since IS NULL", 100_000),
            ResourceKind::Community => ("communities", 10_000),
            ResourceKind::Invite => ("invites", 10_000),
            ResourceKind::OAuthProvider => ("providers", 1000),
            // The portal makes no Gates, and a device's request has limits of its own.
            ResourceKind::Gate | ResourceKind::EnrollmentRequest => return Ok(()),
        };
        self.attempt(CREATIONS, actor).await?;
        let count = self.store.read()?.one(sql!(format!("SELECT COUNT(*) AS held FROM {rows}"))).await?;
        match count.get::<i64>("held")? < most {
            true => Ok(()),
            false => Err(Error::Conflict(format!("the portal makes no {kind:?} once there are {most}: delete some"))),
        }
    }
}
