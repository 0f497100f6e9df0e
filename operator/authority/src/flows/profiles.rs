//! A Member that Wicket made from an account keeps that account's email and name, until someone else edits them.

use serde_json::{Map, Value};

use super::resource_writes::{Write, update_member};
use crate::authority::Authority;
use crate::model::{Actor, Error, Resource, Resources, Result};
use crate::store::{ChangedProfile, Contact};

impl Authority {
    /// Copies what rechecks have learnt to the Members' resources. One replica runs this, for as long as it leads.
    pub async fn follow_profiles(&self, resources: &dyn Resources) {
        loop {
            tokio::time::sleep(self.recheck_poll_interval()).await;
            if let Err(error) = self.copy_profiles(resources, None).await {
                self.report_failure("copying emails and names from providers", &error).await;
            }
        }
    }

    /// One round of [`Authority::follow_profiles`]. With `member_id`, for that Member alone.
    pub async fn copy_profiles(&self, resources: &dyn Resources, member_id: Option<&str>) -> Result<()> {
        let mut outcome = Ok(());
        for changed in self.store.read()?.changed_profiles(member_id).await? {
            outcome = outcome.and(self.copy_profile(resources, changed).await);
        }
        outcome
    }

    async fn copy_profile(&self, resources: &dyn Resources, changed: ChangedProfile) -> Result<()> {
        let ChangedProfile { member_id, mut reported, mut copied, is_unedited } = changed;
        let mut db = self.store.read()?;
        let member = db.member_by_id(&member_id).await?;
        // Format 1 did not record what it copied.
        if let Some(member) =
            member.as_ref().filter(|_| is_unedited && copied.email.is_empty() && copied.name.is_empty())
        {
            copied.email = member.email.clone().unwrap_or_default();
            copied.name = member.display_name.clone().unwrap_or_default();
        }
        // An address also names a Member at a password sign-in.
        if reported.email.is_empty() || db.is_email_of_another(&reported.email, &member_id).await? {
            reported.email.clone_from(&copied.email);
        }
        if reported.name.is_empty() {
            reported.name.clone_from(&copied.name);
        }
        let written = match member {
            Some(member) => {
                let decide = |read: &Resource| Ok(patch_for(read, &copied, &reported));
                update_member(resources, &member, &Actor::SYSTEM, decide).await.map(drop)
            }
            None => Ok(()),
        };
        // After a failure the next recheck reports it again, so it holds up no other.
        let mut tx = self.store.write().await?;
        tx.set_copied_profile(&member_id, if written.is_ok() { &reported } else { &copied }).await?;
        tx.commit().await?;
        written.or_else(|error| if matches!(error, Error::NotFound(_)) { Ok(()) } else { Err(error) })
    }
}

/// Changes only the fields that still hold what was copied to them.
fn patch_for(member: &Resource, copied: &Contact, reported: &Contact) -> Write {
    let fields = [("email", &copied.email, &reported.email), ("displayName", &copied.name, &reported.name)];
    let outdated = fields.into_iter().filter(|(field, old, new)| member.text(field) == *old && old != new);
    let patch: Map<String, Value> = outdated.map(|(field, _, new)| (field.to_owned(), new.as_str().into())).collect();
    if patch.is_empty() || member.managed_by.is_some() { Write::Nothing } else { Write::Patch(patch.into()) }
}
