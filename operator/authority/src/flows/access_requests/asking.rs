//! What a Member may ask for, and asking for it.

use serde_json::json;
use wicket_link::protocol::RefusedPage;
use wicket_link::{CommunityRole, CredentialKind, GateKey, GateRules, Identity, Policy};

use crate::authority::Authority;
use crate::credentials::with_requested_groups;
use crate::flows::resource_writes::until_reconciled;
use crate::model::clock::HOUR;
use crate::model::names::slug;
use crate::model::secret::random_bytes;
use crate::model::{
    AccessPhase, AccessPolicy, AccessRequest, Caller, Error, Limit, Member, RequestedGroup, ResourceKind, Resources,
    Result, duration_text,
};

/// For each Member. Each request is a message to the approvers.
const REQUESTS: Limit = Limit { name: "access-requests", attempts: 30, per: HOUR };

impl Authority {
    /// With the groups that requests give them now.
    pub async fn current_identity(&self, member: &Member) -> Result<Identity> {
        Ok(with_requested_groups(member.identity(), &self.store.read()?.requests_in_effect(member).await?))
    }

    /// Those that the caller is eligible for. With a page, only those that would let them open it.
    pub async fn requestable_policies(
        &self,
        caller: &Caller,
        page: Option<(&GateKey, &str)>,
    ) -> Result<Vec<AccessPolicy>> {
        caller.require_self_or_manager(&caller.member.name)?;
        let Some((gate, path)) = page else { return self.policies_for(&caller.member).await };
        let mut db = self.store.read()?;
        let rules = db.gate_rules(gate).await?;
        let communities = db.ways_in(&caller.member, &rules).await?;
        self.policies_opening(&caller.member, &communities, &rules, path).await
    }

    /// For a sidecar, which learns nothing of the policies themselves.
    pub async fn may_request_access(&self, gate: &GateKey, page: &RefusedPage) -> Result<bool> {
        let admitted = match self.admit(&mut self.store.read()?, gate, &page.digest).await {
            Err(Error::Unauthenticated(_) | Error::Forbidden(_)) => return Ok(false),
            admitted => admitted?,
        };
        Ok(!self
            .policies_opening(&admitted.member, &[admitted.community], &admitted.rules, &page.path)
            .await?
            .is_empty())
    }

    /// A token that lists no Gates may ask too, since that is all that `wicket connect` gives. Asking gives nothing.
    pub async fn request_access(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        asked: RequestedGroup,
    ) -> Result<AccessRequest> {
        let RequestedGroup { member, policy, duration, reason } = &asked;
        if *member != caller.member.name {
            return Err(Error::Forbidden("you can ask only for yourself".to_owned()));
        }
        asked.check_form()?;
        let open = self.requestable_policies(caller, None).await?.into_iter().find(|open| open.name == *policy);
        let open =
            open.ok_or_else(|| Error::Forbidden(format!("you are eligible for no AccessPolicy named {policy}")))?;
        if *duration > open.max_duration {
            return Err(Error::Invalid(format!(
                "{policy} gives access for at most {}",
                duration_text(open.max_duration)
            )));
        }
        self.require_no_earlier_request(caller, policy, None).await?;
        self.attempt(REQUESTS, &caller.actor()).await?;
        self.require_capacity_for(ResourceKind::AccessRequest, &caller.actor()).await?;
        let name = format!("{}-{}", slug(member), hex::encode(random_bytes::<4>()));
        let spec =
            json!({"member": member, "policy": policy, "duration": duration_text(*duration), "reason": reason.trim()});
        resources.create(ResourceKind::AccessRequest, &name, spec, &caller.actor()).await?;
        let made = until_reconciled(|| async { self.store.read()?.access_request(&name).await }).await?;
        // Of several that were made at once, only the first to be stored stays.
        if let Err(conflict @ Error::Conflict(_)) = self.require_no_earlier_request(caller, policy, Some(&made)).await {
            self.end_access_request(caller, &name).await?;
            return Err(conflict);
        }
        Ok(made)
    }

    async fn require_no_earlier_request(
        &self,
        caller: &Caller,
        policy: &str,
        than: Option<&AccessRequest>,
    ) -> Result<()> {
        let is_earlier =
            |own: &&AccessRequest| own.policy == policy && than.is_none_or(|made| own.created_at < made.created_at);
        match self.pending_access_requests(caller).await?.iter().find(is_earlier) {
            Some(AccessRequest { name, .. }) => {
                Err(Error::Conflict(format!("your request {name} is still waiting: end it to make another")))
            }
            None => Ok(()),
        }
    }

    /// The caller's own.
    pub async fn pending_access_requests(&self, caller: &Caller) -> Result<Vec<AccessRequest>> {
        let mut own = self.store.read()?.open_access_requests_of_member(&caller.member.id).await?;
        own.retain(|request| request.phase == AccessPhase::Pending);
        Ok(own)
    }

    async fn policies_for(&self, member: &Member) -> Result<Vec<AccessPolicy>> {
        let mut policies = self.store.read()?.access_policies().await?;
        policies.retain(|policy| policy.eligible.matches(member));
        Ok(policies)
    }

    async fn policies_opening(
        &self,
        member: &Member,
        communities: &[Option<CommunityRole>],
        rules: &GateRules,
        path: &str,
    ) -> Result<Vec<AccessPolicy>> {
        let (mut policies, identity) = (self.policies_for(member).await?, self.current_identity(member).await?);
        let Ok(routes) = Policy::new(rules) else { return Ok(Vec::new()) };
        let selection = routes.select("GET", path).map_err(|error| Error::Invalid(error.to_string()))?;
        let admitting = |identity: &Identity| {
            let admits = |community: &&Option<CommunityRole>| {
                selection.kinds_admitting(identity, community).contains(&CredentialKind::Session)
            };
            communities.iter().filter(admits).count()
        };
        let already = admitting(&identity);
        policies.retain(|policy| {
            let groups = [identity.groups.as_slice(), std::slice::from_ref(&policy.group)].concat();
            admitting(&Identity { groups, ..identity.clone() }) > already
        });
        Ok(policies)
    }
}
