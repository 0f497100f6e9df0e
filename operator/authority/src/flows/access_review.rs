//! Who can reach a Gate's routes, and why. The decision is the sidecar's own, asked for each Member.

use jiff::Timestamp;
use serde::Serialize;
use wicket_link::{
    Claims, CommunityRole, CredentialKind, GateKey, GateRules, Identity, Mode, Policy, Role, Scopes, Selection,
    distinct_scopes,
};

use crate::authority::Authority;
use crate::credentials::with_requested_groups;
use crate::model::{AccessRequest, Caller, Error, Member, Result};
use crate::store::Db;

/// One way for someone to reach one route.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Reach {
    pub gate: String,
    /// Its position in the Gate's `routes`. Absent for the requests that match none.
    pub route: Option<usize>,
    pub path: String,
    pub methods: Vec<String>,
    /// Absent where anyone gets in, with no credential.
    pub member: Option<String>,
    pub email: Option<String>,
    pub community: Option<String>,
    pub why: Vec<String>,
    /// When it ends, if it rests on an access request.
    pub until: Option<Timestamp>,
    /// The kinds of credential that work.
    pub credentials: Vec<CredentialKind>,
    /// What a token needs.
    pub scopes: Vec<String>,
    /// Whether the client must also be in certain networks.
    pub limited_to_networks: bool,
    /// On a route with `tools`, the names and patterns that are open to them.
    pub tools: Option<Vec<String>>,
}

impl Reach {
    /// The `path` of the requests that match no route.
    pub const ANY_OTHER_PATH: &str = "(any other path)";
}

/// A Gate's rules, ready to be asked of one batch of Members after another.
pub struct AccessReview {
    gate: GateKey,
    rules: GateRules,
    policy: Policy,
    /// Limits the review to one method and path.
    request: Option<(String, String)>,
    /// The routes that an earlier one takes all the requests of.
    hidden: Vec<usize>,
    /// The name of the last Member so far. Absent before the first batch.
    after: Option<String>,
}

impl Authority {
    pub async fn review_access(
        &self,
        caller: &Caller,
        gate: &GateKey,
        request: Option<(String, String)>,
    ) -> Result<AccessReview> {
        caller.require_manager()?;
        AccessReview::new(gate.clone(), self.gate_rules(gate).await?, request)
    }

    /// The next of a review's entries, in order of Member. `None` once there are no more.
    pub async fn next_reaches(&self, review: &mut AccessReview) -> Result<Option<Vec<Reach>>> {
        let Some(after) = &review.after else {
            review.after = Some(String::new());
            return Ok(Some(review.of_anyone()));
        };
        let mut db = self.store.read()?;
        let (members, mut reaches) = (db.members_after(after).await?, Vec::new());
        let Some(last) = members.last() else { return Ok(None) };
        review.after = Some(last.name.clone());
        for member in &members {
            reaches.extend(review.of_member(&mut db, member).await?);
        }
        Ok(Some(reaches))
    }

    /// What one Member can reach, beside what anyone can.
    pub async fn reach_of(&self, caller: &Caller, member: &Member) -> Result<Vec<Reach>> {
        caller.require_manager()?;
        let (mut db, mut reaches) = (self.store.read()?, Vec::new());
        for (gate, rules) in db.open_gates().await? {
            reaches.extend(AccessReview::new(gate, rules, None)?.of_member(&mut db, member).await?);
        }
        Ok(reaches)
    }
}

impl AccessReview {
    fn new(gate: GateKey, rules: GateRules, request: Option<(String, String)>) -> Result<Self> {
        let policy = Policy::new(&rules).map_err(|error| Error::Internal(format!("the Gate {gate}: {error}")))?;
        let request = request.map(|(method, target)| {
            (method.to_ascii_uppercase(), target.split('?').next().unwrap_or_default().to_owned())
        });
        if let Some((method, path)) = &request {
            if !path.starts_with('/')
                || method.is_empty()
                || !method.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'/')
            {
                return Err(Error::Invalid("give a method and a path, such as GET /api/users".to_owned()));
            }
            policy.select(method, path).map_err(|error| Error::Invalid(error.to_string()))?;
        }
        let hidden = rules.hidden_routes().into_iter().map(|(hidden, _)| hidden).collect();
        Ok(Self { gate, rules, policy, request, hidden, after: None })
    }

    fn selections(&self) -> Vec<Selection<'_>> {
        if let Some((method, path)) = &self.request {
            return self.policy.select(method, path).into_iter().collect();
        }
        let has_catch_all = self.rules.routes.iter().any(|route| route.path == "/**" && route.methods.is_empty());
        let can_match = |selection: &Selection| match selection.written().index {
            Some(index) => !self.hidden.contains(&index),
            None => !has_catch_all,
        };
        self.policy.select_each().filter(can_match).collect()
    }

    fn of_anyone(&self) -> Vec<Reach> {
        let is_observing = self.rules.mode == Mode::Observe;
        let of_route = |selection: &Selection| {
            let why = if is_observing { "the Gate only observes" } else { "the route is public" };
            Reach {
                why: vec![why.to_owned()],
                limited_to_networks: !is_observing && !selection.is_open_to_all(),
                tools: open_tools(selection, None).filter(|_| !is_observing),
                ..self.entry(selection)
            }
        };
        self.selections().iter().filter(|selection| is_observing || selection.is_public()).map(of_route).collect()
    }

    async fn of_member(&self, db: &mut Db, member: &Member) -> Result<Vec<Reach>> {
        if member.suspended {
            return Ok(Vec::new());
        }
        let (mut requests, communities) =
            (db.requests_in_effect(member).await?, db.ways_in(member, &self.rules).await?);
        // A request is no reason for a group that the Member has anyway.
        let standing = member.identity().groups;
        requests.retain(|request| request.group.as_ref().is_some_and(|group| !standing.contains(group)));
        let mut reaches = Vec::new();
        // A public route is anyone's, but some of its tools may not be.
        for selection in self.selections().iter().filter(|selection| !selection.is_public() || selection.has_tools()) {
            reaches
                .extend(communities.iter().filter_map(|community| self.reach(selection, member, community, &requests)));
        }
        Ok(reaches)
    }

    fn reach(
        &self,
        selection: &Selection,
        member: &Member,
        community: &Option<CommunityRole>,
        requests: &[AccessRequest],
    ) -> Option<Reach> {
        let identity = with_requested_groups(member.identity(), requests);
        let credentials = selection.kinds_admitting(&identity, community);
        let claims = Claims {
            kind: *credentials.first()?,
            member: &identity,
            community,
            scopes: &Scopes::All,
            webhook_path: &None,
        };
        let is_lost_at = |time: &Timestamp| {
            let remaining: Vec<_> = requests.iter().filter(|request| request.due_at() > *time).cloned().collect();
            selection.kinds_admitting(&with_requested_groups(member.identity(), &remaining), community).is_empty()
        };
        let routes = || selection.rules().map(|rule| &rule.route);
        let mut networks =
            routes().map(|route| &route.networks).chain(self.rules.access.iter().map(|access| &access.networks));
        let scopes = distinct_scopes(routes().flat_map(|route| &route.scopes).map(String::as_str));
        Some(Reach {
            member: Some(member.name.clone()),
            email: member.email.clone(),
            community: community.as_ref().map(|community| community.name.clone()),
            why: self.reasons(selection, &identity, claims.role(), requests),
            until: requests.iter().map(AccessRequest::due_at).filter(is_lost_at).min(),
            scopes: scopes.into_iter().map(str::to_owned).collect(),
            limited_to_networks: networks.any(Option::is_some),
            tools: open_tools(selection, Some(claims)),
            credentials,
            ..self.entry(selection)
        })
    }

    /// What the Member has of each list that applies. It words a decision that has been made already.
    fn reasons(
        &self,
        selection: &Selection,
        identity: &Identity,
        role: Role,
        requests: &[AccessRequest],
    ) -> Vec<String> {
        let (access, routes) =
            (self.rules.access.clone().unwrap_or_default(), || selection.rules().map(|rule| &rule.route));
        let mut reasons = Vec::new();
        for group in &identity.groups {
            if routes()
                .flat_map(|route| &route.groups)
                .chain(access.groups.iter().flatten())
                .any(|listed| listed == group)
            {
                reasons.push(match requests.iter().find(|request| request.group.as_ref() == Some(group)) {
                    Some(request) => format!("group {group}, by the request {}", request.name),
                    None => format!("group {group}"),
                });
            }
        }
        if access.roles.is_some() || routes().any(|route| !route.roles.is_empty()) {
            reasons.push(format!("role {role}"));
        }
        if access.installation_roles.is_some() || routes().any(|route| !route.installation_roles.is_empty()) {
            reasons.push(format!("installation role {}", identity.role));
        }
        if access.members.is_some() || routes().any(|route| !route.members.is_empty()) {
            reasons.push("listed by name".to_owned());
        }
        if reasons.is_empty() {
            reasons.push(
                if self.rules.communities.is_empty() { "any Member" } else { "any Member of the community" }.to_owned(),
            );
        }
        reasons
    }

    fn entry(&self, selection: &Selection) -> Reach {
        let rule = selection.written();
        let path = if rule.index.is_some() { &rule.route.path } else { Reach::ANY_OTHER_PATH }.to_owned();
        Reach {
            gate: self.gate.to_string(),
            route: rule.index,
            path,
            methods: rule.route.methods.clone(),
            ..Reach::default()
        }
    }
}

/// A pattern is asked about as if it were a name, which finds the rule that decides on the names that it stands for.
fn open_tools(selection: &Selection, claims: Option<Claims>) -> Option<Vec<String>> {
    let names = selection.rules().flat_map(|rule| rule.route.tools.iter().flatten()).flat_map(|rule| &rule.names);
    let open = names.filter(|name| selection.decide_tool(name, claims).is_ok());
    selection.has_tools().then(|| open.cloned().collect())
}
