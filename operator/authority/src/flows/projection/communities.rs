//! Keeps the table `communities` in step with the resources.

use jiff::Timestamp;

use crate::authority::Authority;
use crate::model::{Actor, AuditEvent, Change, Community, Error, Result};
use crate::store::{CredentialFilter, StoredCommunity, Tx};

impl Authority {
    pub async fn apply_community(&self, community: &Community) -> Result<()> {
        self.apply_managed_community(community, false).await
    }

    /// `owners_manage` lets its owners invite to it and manage its members.
    pub async fn apply_managed_community(&self, community: &Community, owners_manage: bool) -> Result<()> {
        if self.community(&community.name).await?.as_ref() == Some(community)
            && self.do_owners_manage(&community.name).await? == owners_manage
        {
            return Ok(());
        }
        let Community { id, name, .. } = community;
        let mut tx = self.store.write().await?;
        let mut action = "community.created";
        for StoredCommunity { community: stored, absent } in tx.communities_by_id_or_name(id, name).await? {
            if stored.id == *id && stored.name == *name {
                action = "community.updated";
            } else if stored.id == *id && !absent {
                return Err(Error::Conflict(format!("spec.id is already the id of the Community {}", stored.name)));
            } else {
                tx.remove_community(&stored.name).await?;
            }
        }
        tx.upsert_community(community).await?;
        tx.set_owners_manage(id, owners_manage).await?;
        tx.audit(&Actor::RESOURCE, event(action, name).with_some("ownersManage", owners_manage.then_some(true)))
            .await?;
        tx.commit().await
    }

    pub async fn delete_community(&self, name: &str) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.remove_community(name).await?;
        tx.commit().await
    }

    /// Disables the Communities that a complete list of names lacks.
    pub async fn retain_communities(&self, listed: &[String]) -> Result<()> {
        for missing in self.communities().await?.iter().filter(|community| !listed.contains(&community.name)) {
            let mut tx = self.store.write().await?;
            tx.mark_community_absent(&missing.id).await?;
            tx.announce(Change::Everything);
            tx.audit(&Actor::SYSTEM, event("community.missing", &missing.name)).await?;
            tx.commit().await?;
        }
        Ok(())
    }
}

impl Tx {
    /// Credentials name their community, so they must go with it, or a later one of that name would inherit them.
    async fn remove_community(&mut self, name: &str) -> Result<()> {
        if self.delete_community(name).await? {
            self.revoke(CredentialFilter::Community(name)).await?;
            self.announce(Change::Everything);
            self.audit(&Actor::RESOURCE, event("community.deleted", name)).await?;
        }
        Ok(())
    }

    pub(crate) async fn purge_communities(&mut self, absent_before: Timestamp) -> Result<()> {
        for name in self.communities_absent_before(absent_before).await? {
            self.remove_community(&name).await?;
        }
        Ok(())
    }
}

fn event(action: &'static str, name: &str) -> AuditEvent {
    AuditEvent::new(action, format!("community/{name}")).in_community(Some(name))
}
