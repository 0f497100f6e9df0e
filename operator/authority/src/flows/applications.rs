//! Gates as people see them: addresses to go to.

use crate::authority::Authority;
use crate::model::{Caller, Result, admits, origin_of};

#[derive(Clone, Debug, PartialEq)]
pub struct Application {
    /// Its Gate's name.
    pub name: String,
    pub url: String,
    /// Those of the caller's communities in which they may enter. None if the Gate asks for none.
    pub communities: Vec<String>,
}

impl Authority {
    /// The Gates that the caller may enter, though a route may still refuse them.
    pub async fn applications(&self, caller: &Caller) -> Result<Vec<Application>> {
        caller.require_full_authority()?;
        let held = self.store.read()?.admitted_communities(&caller.member, None).await?;
        let identity = caller.member.identity();
        let mut applications = Vec::new();
        for (name, rules) in self.store.read()?.open_gates().await? {
            let Some(url) = rules.urls.first() else { continue };
            let has_access = |role| rules.access.as_ref().is_none_or(|access| access.check(&identity, role).is_ok());
            let admitted =
                held.iter().filter(|community| admits(&rules, &community.name) && has_access(community.role));
            let communities: Vec<String> = admitted.map(|community| community.name.clone()).collect();
            let may_enter =
                if rules.communities.is_empty() { has_access(identity.role) } else { !communities.is_empty() };
            if may_enter {
                applications.push(Application { name, url: url.clone(), communities });
            }
        }
        Ok(applications)
    }

    /// Whether a browser that is sent to this address arrives at a Gate.
    pub async fn is_gate_address(&self, address: &str) -> Result<bool> {
        Ok(address.starts_with("http")
            && self.store.read()?.open_gates().await?.iter().any(|(_, rules)| origin_of(address, rules).is_some()))
    }
}
