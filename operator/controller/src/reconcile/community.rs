//! Reconciles a Community.

use wicket_authority::Community;
use wicket_crds::CommunitySpec;

use super::{Controller, Report};
use crate::{Error, Object, Reason};

impl Controller {
    pub(super) async fn reconcile_community(&self, object: &mut Object, report: &mut Report) -> Result<(), Error> {
        let CommunitySpec { display_name, owners_manage, .. } = object.spec()?;
        let community = Community { id: object.id().to_owned(), name: object.key.name.clone(), display_name };
        self.authority.apply_managed_community(&community, owners_manage.unwrap_or_default()).await?;
        report.summary = "Members can join".to_owned();
        self.persist_id(object, report).await
    }

    pub(super) async fn require_communities(&self, names: Vec<&String>) -> Result<(), Error> {
        for name in names {
            if name != "*" && self.authority.community(name).await?.is_none() {
                return Err(Reason::NotFound.because(format!("there is no Community named {name}")));
            }
        }
        Ok(())
    }
}
