//! Gates as people see them: addresses to go to.

use wicket_link::{GateKey, GateRules, GateUrl, Located};

use crate::authority::Authority;
use crate::model::{Caller, Member, Result, admits};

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
        Ok(self.gates_open_to(&caller.member).await?.into_iter().map(|(application, _)| application).collect())
    }

    /// Where to send a Member who has just joined `community`, or finished setup: `wanted` if they may enter it, or else
    /// their only application. A Gate of the community comes before those that are open to every Member.
    pub async fn first_destination(
        &self,
        member: &str,
        community: Option<&str>,
        wanted: Option<&str>,
    ) -> Result<Option<String>> {
        let Some(member) = self.member(member).await? else { return Ok(None) };
        let open = self.gates_open_to(&member).await?;
        if let Some(wanted) = wanted.filter(|wanted| open.iter().any(|(_, rules)| is_at(wanted, rules))) {
            return Ok(Some(wanted.to_owned()));
        }
        let Some(community) = community else {
            return Ok(only(open.iter()).map(|(application, _)| application.url.clone()));
        };
        let (own, others): (Vec<_>, Vec<_>) =
            open.iter().partition(|(application, _)| application.communities.iter().any(|name| name == community));
        if own.is_empty() {
            let open_to_all = others.into_iter().filter(|(application, _)| application.communities.is_empty());
            return Ok(only(open_to_all).map(|(application, _)| application.url.clone()));
        }
        // A session there may be bound to another community, so this signs in again.
        let sign_in = |(application, rules): &(Application, GateRules)| {
            format!("{}{}/login?community={community}", application.url, rules.auth_prefix)
        };
        Ok(only(own.into_iter()).map(sign_in))
    }

    async fn gates_open_to(&self, member: &Member) -> Result<Vec<(Application, GateRules)>> {
        let held = self.store.read()?.admitted_communities(member, None).await?;
        let identity = self.current_identity(member).await?;
        let mut open = Vec::new();
        for (GateKey { name, .. }, rules) in self.store.read()?.open_gates().await? {
            let Some(url) = rules.urls.iter().find(|url| !GateUrl::parse(url).is_wildcard()).cloned() else { continue };
            let has_access = |role| rules.access.as_ref().is_none_or(|access| access.check(&identity, role).is_ok());
            let admitted =
                held.iter().filter(|community| admits(&rules, &community.name) && has_access(community.role));
            let communities: Vec<String> = admitted.map(|community| community.name.clone()).collect();
            let may_enter =
                if rules.communities.is_empty() { has_access(identity.role) } else { !communities.is_empty() };
            if may_enter {
                open.push((Application { name, url, communities }, rules));
            }
        }
        Ok(open)
    }

    /// Whether a browser that is sent to this address arrives at a Gate.
    pub async fn is_gate_address(&self, address: &str) -> Result<bool> {
        Ok(address.starts_with("http")
            && self.store.read()?.open_gates().await?.iter().any(|(_, rules)| is_at(address, rules)))
    }

    /// Whether `origin` is that of a Gate that the caller's credential is meant for, so that it is safe to send there.
    pub async fn is_meant_for_origin(&self, caller: &Caller, origin: &str) -> Result<bool> {
        let (wanted, listed) = (GateUrl::parse(origin), &caller.credential.terms.gates);
        let has_origin = |rules: &GateRules| {
            let mut urls = rules.urls.iter().map(|url| GateUrl::parse(url));
            urls.any(|url| url.https == wanted.https && url.has_authority(wanted.authority))
        };
        let is_listed = |gate: &GateKey| listed.is_empty() || listed.contains(gate);
        Ok(self.store.read()?.open_gates().await?.iter().any(|(gate, rules)| is_listed(gate) && has_origin(rules)))
    }
}

fn is_at(address: &str, rules: &GateRules) -> bool {
    Located::find(&rules.urls, address).is_some()
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}
