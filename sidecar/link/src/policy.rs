//! The access decision: which rules a request falls under, and whether a credential satisfies them.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::path::{self, PathError};
use crate::pattern::{Fit, Pattern};
use crate::{
    Access, Cache, Claims, CommunityRole, CredentialKind, GateRules, GateUrl, Identity, Mode, Role, Route, RuleError,
    Scopes, ToolRule, Unmatched, tools,
};

/// A Gate's routes, ready for matching.
#[derive(Debug)]
pub struct Policy {
    routes: Vec<(Pattern, Rule)>,
    unmatched: Rule,
    access: Option<Access>,
    mode: Mode,
    /// Of the Gate's URLs that have one, the longest first.
    url_paths: Vec<String>,
}

/// One route, or what applies where none matches.
#[derive(Debug)]
pub struct Rule {
    /// The position in the Gate's `routes`.
    pub index: Option<usize>,
    pub route: Route,
    not_found: bool,
}

/// The rules that a request must satisfy: more than one if its path can be read in ways that lead to different routes.
#[derive(Debug)]
pub struct Selection<'a> {
    path: &'a str,
    written: &'a Rule,
    others: Vec<&'a Rule>,
    has_dot_segment: bool,
    access: Option<&'a Access>,
    client: Option<IpAddr>,
}

/// Proof that a request may go on. Only [`Selection::decide`] and [`Policy::allow_observed`] make one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowed {
    identified: bool,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Denial {
    #[error("no route matches this request")]
    NotFound,
    #[error("this route needs a credential")]
    Anonymous,
    #[error("this route does not accept a credential of the kind {0:?}")]
    Kind(CredentialKind),
    #[error("this webhook token is for another path")]
    WebhookPath,
    #[error("this route needs the scope {0}")]
    Scope(String),
    #[error("this route is not open to the role {0}")]
    Role(Role),
    #[error("this route is not open to the installation role {0}")]
    InstallationRole(Role),
    #[error("this route is open only to certain groups")]
    Group,
    #[error("this route is open only to certain Members")]
    Member,
    #[error("this route is not open to the network of {0}")]
    Network(IpAddr),
    #[error("this route is open only to certain networks, and the request came through a proxy that is not trusted")]
    UnverifiedAddress,
}

/// Why a call of a tool is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ToolDenial {
    #[error("is not allowed here")]
    Unlisted,
    #[error("needs a credential")]
    Anonymous,
    #[error("is not open to the role {0}")]
    Role(Role),
    #[error("is open only to certain groups")]
    Group,
    #[error("is open only to certain Members")]
    Member,
    /// It has all the scopes that the tool needs, not only those that are missing.
    #[error("needs a token with these scopes: {}", .0.join(", "))]
    Scopes(Vec<String>),
}

impl Policy {
    pub fn new(rules: &GateRules) -> Result<Self, RuleError> {
        let compile = |(index, route): (usize, &Route)| {
            let pattern =
                Pattern::parse(&route.path).map_err(|error| RuleError::new(format!("routes[{index}].path"), error))?;
            Ok((pattern, Rule { index: Some(index), route: route.clone(), not_found: false }))
        };
        let mut url_paths: Vec<String> = rules.urls.iter().map(|url| GateUrl::parse(url).path.to_owned()).collect();
        url_paths.retain(|path| !path.is_empty());
        url_paths.sort_by_key(|path| std::cmp::Reverse(path.len()));
        Ok(Self {
            url_paths,
            routes: rules.routes.iter().enumerate().map(compile).collect::<Result<_, _>>()?,
            unmatched: Rule { index: None, route: Route::default(), not_found: rules.unmatched == Unmatched::NotFound },
            access: rules.access.clone(),
            mode: rules.mode,
        })
    }

    pub fn is_observing(&self) -> bool {
        self.mode == Mode::Observe
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter().map(|(_, rule)| &rule.route)
    }

    /// The routes that some method leads to at this path, with or without a trailing slash.
    pub(crate) fn routes_at(&self, path: &str) -> Vec<&Route> {
        let mut found = Vec::new();
        for (pattern, Rule { route, .. }) in &self.routes {
            let fit = pattern.fit(path.as_bytes());
            found.extend((fit != Fit::No).then_some(route));
            if fit == Fit::Exact && route.methods.is_empty() {
                break;
            }
        }
        found
    }

    /// Under `Observe`, lets a request that was refused go on without an identity.
    pub fn allow_observed(&self) -> Option<Allowed> {
        self.is_observing().then_some(Allowed { identified: false })
    }

    /// `path` is as the caller sent it, without the query.
    pub fn select<'a>(&'a self, method: &str, path: &'a str) -> Result<Selection<'a>, PathError> {
        let (mut others, access) = (Vec::new(), self.access.as_ref());
        if path::is_plain(path.as_bytes()) {
            let written = self.first_match(method, path.as_bytes(), &mut others);
            return Ok(Selection { path, written, others, has_dot_segment: false, access, client: None });
        }
        let readings = path::readings(path.as_bytes())?;
        let written = self.first_match(method, &readings[0], &mut others);
        for reading in &readings[1..] {
            let rule = self.first_match(method, reading, &mut others);
            others.push(rule);
        }
        others.retain(|rule| rule.index != written.index);
        others.sort_by_key(|rule| rule.index);
        others.dedup_by_key(|rule| rule.index);
        let has_dot_segment = readings.iter().any(|reading| path::has_dot_segment(reading));
        Ok(Selection { path, written, others, has_dot_segment, access, client: None })
    }

    /// Each route alone, and then what applies where none matches: the rules of a request that can be read in only one way.
    pub fn select_each(&self) -> impl Iterator<Item = Selection<'_>> {
        self.routes.iter().map(|(_, rule)| rule).chain([&self.unmatched]).map(|written| Selection {
            path: &written.route.path,
            written,
            others: Vec::new(),
            has_dot_segment: false,
            access: self.access.as_ref(),
            client: None,
        })
    }

    /// Adds to `loose` the earlier routes that a lenient application would have taken, or one behind a proxy that strips
    /// the path of the Gate's URL.
    fn first_match<'a>(&'a self, method: &str, path: &[u8], loose: &mut Vec<&'a Rule>) -> &'a Rule {
        let rule = self.first_match_as_given(method, path, loose);
        if let Some(stripped) = self.url_paths.iter().find_map(|prefix| strip_segments(path, prefix)) {
            let mut others = Vec::new();
            let exact = self.first_match_as_given(method, stripped, &mut others);
            let is_earlier = |other: &&Rule| other.index.is_some_and(|index| rule.index.is_none_or(|own| index < own));
            loose.extend(others.into_iter().chain([exact]).filter(is_earlier));
        }
        rule
    }

    fn first_match_as_given<'a>(&'a self, method: &str, path: &[u8], loose: &mut Vec<&'a Rule>) -> &'a Rule {
        for (pattern, rule) in &self.routes {
            match rule.route.method_fit(method) {
                Fit::No => {}
                fit => match fit.min(pattern.fit(path)) {
                    Fit::Exact => return rule,
                    Fit::Loose => loose.push(rule),
                    Fit::No => {}
                },
            }
        }
        &self.unmatched
    }
}

fn strip_segments<'a>(path: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = path.split_at_checked(prefix.len())?;
    let rest = if rest.is_empty() { b"/" } else { rest };
    (start.eq_ignore_ascii_case(prefix.as_bytes()) && rest.starts_with(b"/")).then_some(rest)
}

impl<'a> Selection<'a> {
    /// Names the client's address, if that is certain. Without one, no list of `networks` is satisfied.
    pub fn with_client(self, client: Option<IpAddr>) -> Self {
        Self { client, ..self }
    }

    /// The rule for the path as written, which also chooses the application's port.
    pub fn written(&self) -> &'a Rule {
        self.written
    }

    pub fn rules(&self) -> impl Iterator<Item = &'a Rule> {
        std::iter::once(self.written).chain(self.others.iter().copied())
    }

    /// No honest client sends a dot segment, so such a path is never public.
    pub fn is_public(&self) -> bool {
        !self.has_dot_segment && self.rules().all(|rule| rule.route.public)
    }

    /// Whether anyone at all may have the answer, so that a shared cache may keep it.
    pub fn is_open_to_all(&self) -> bool {
        self.is_public() && self.rules().all(|rule| rule.route.networks.is_none())
    }

    /// `of_gate` applies where a route does not say.
    pub fn cache(&self, of_gate: Cache) -> Cache {
        let is_private = self.rules().any(|rule| rule.route.cache.unwrap_or(of_gate) == Cache::Private);
        if is_private { Cache::Private } else { Cache::Unchanged }
    }

    pub fn is_not_found(&self) -> bool {
        self.rules().any(|rule| rule.not_found)
    }

    pub fn accepts(&self, kind: CredentialKind) -> bool {
        self.rules().all(|rule| rule.route.accepts(kind))
    }

    /// `grant` must be alive: expiry and revocation are the caller's to check.
    pub fn decide(&self, grant: Option<Claims>) -> Result<Allowed, Denial> {
        if self.is_not_found() {
            return Err(Denial::NotFound);
        }
        self.rules().try_for_each(|rule| self.check_network(rule.route.networks.as_deref()))?;
        // The network comes first, so that nobody is sent to sign in for nothing.
        let from_network = self.check_network(self.access.and_then(|access| access.networks.as_deref()));
        match from_network.and(grant.ok_or(Denial::Anonymous)).and_then(|grant| self.check(grant)) {
            Ok(()) => Ok(Allowed { identified: true }),
            Err(_) if self.is_public() => Ok(Allowed { identified: false }),
            Err(denial) => Err(denial),
        }
    }

    /// The kinds of credential with which [`Self::decide`] would let this Member in, given every scope and the right network.
    pub fn kinds_admitting(&self, member: &Identity, community: &Option<CommunityRole>) -> Vec<CredentialKind> {
        use CredentialKind::{AccessToken, GatewayToken, OAuth, Session, Token, WebhookToken};
        let of_routes = self.rules().map(|rule| &rule.route.networks);
        let mut networks = of_routes.chain(self.access.map(|access| &access.networks)).flatten();
        if self.is_not_found() || networks.any(Vec::is_empty) {
            return Vec::new();
        }
        let webhook_path = &Some(self.path.to_owned());
        let admits = |kind: &CredentialKind| {
            self.check(Claims { kind: *kind, member, community, scopes: &Scopes::All, webhook_path }).is_ok()
        };
        [Session, Token, AccessToken, GatewayToken, WebhookToken, OAuth].into_iter().filter(admits).collect()
    }

    pub fn has_tools(&self) -> bool {
        self.rules().any(|rule| rule.route.tools.is_some())
    }

    /// Whether a request that [`Self::decide`] allowed may call this tool. `grant` is `None` if it went on without an identity.
    pub fn decide_tool(&self, name: &str, grant: Option<Claims>) -> Result<(), ToolDenial> {
        let mut rules = Vec::new();
        for of_route in self.rules().filter_map(|rule| rule.route.tools.as_deref()) {
            rules.extend(tools::select(of_route, name).ok_or(ToolDenial::Unlisted)?);
        }
        rules.retain(|rule| !rule.admits_everyone());
        let Some(grant) = grant else { return if rules.is_empty() { Ok(()) } else { Err(ToolDenial::Anonymous) } };
        // The lists come first, so that nobody is asked to consent to a scope for nothing.
        for rule in &rules {
            AllowLists::of_tool(rule).check(grant.member, grant.role()).map_err(|denial| match denial {
                Denial::Role(role) => ToolDenial::Role(role),
                Denial::Group => ToolDenial::Group,
                _ => ToolDenial::Member,
            })?;
        }
        let needed = || rules.iter().flat_map(|rule| &rule.scopes);
        match needed().all(|scope| grant.scopes.holds(scope)) {
            true => Ok(()),
            false => Err(ToolDenial::Scopes(needed().cloned().collect())),
        }
    }

    /// The roles or groups of which the caller needs one, if the first list that they fail is of those.
    pub fn missing(&self, grant: Claims) -> Option<Vec<String>> {
        let of_routes = self.rules().map(|rule| AllowLists::of_route(&rule.route));
        let mut all = of_routes.chain(self.access.map(AllowLists::of_access));
        let (denial, lists) = all.find_map(|lists| Some((lists.check(grant.member, grant.role()).err()?, lists)))?;
        let names = |roles: &[Role]| roles.iter().map(Role::to_string).collect();
        match denial {
            Denial::Role(_) => lists.roles.map(names),
            Denial::InstallationRole(_) => lists.installation_roles.map(names),
            Denial::Group => lists.groups.map(<[String]>::to_vec),
            _ => None,
        }
    }

    fn check_network(&self, networks: Option<&[IpNet]>) -> Result<(), Denial> {
        let Some(networks) = networks else { return Ok(()) };
        let client = self.client.ok_or(Denial::UnverifiedAddress)?.to_canonical();
        if networks.iter().any(|network| network.contains(&client)) { Ok(()) } else { Err(Denial::Network(client)) }
    }

    fn check(&self, grant: Claims) -> Result<(), Denial> {
        self.rules().try_for_each(|rule| rule.route.check(grant, self.path))?;
        self.access.map_or(Ok(()), |access| access.check(grant.member, grant.role()))
    }
}

impl Denial {
    /// Whether no credential could have helped.
    pub fn is_regardless_of_credential(&self) -> bool {
        matches!(self, Self::NotFound | Self::Network(_) | Self::UnverifiedAddress)
    }
}

impl Allowed {
    /// False on a public route for a caller without a credential that counts there.
    pub fn is_identified(self) -> bool {
        self.identified
    }
}

impl Route {
    /// Applications answer HEAD with their GET handler, so a rule for GET covers both.
    pub(crate) fn method_fit(&self, method: &str) -> Fit {
        let fit = |listed: &str| match listed.eq_ignore_ascii_case(method) {
            true if method.bytes().any(|byte| byte.is_ascii_lowercase()) => Fit::Loose,
            true => Fit::Exact,
            false => Fit::No,
        };
        let with_head = |listed: &String| if listed == "GET" { fit(listed).max(fit("HEAD")) } else { fit(listed) };
        self.methods.iter().map(with_head).max().unwrap_or(Fit::Exact)
    }

    fn accepts(&self, kind: CredentialKind) -> bool {
        use CredentialKind::{AccessToken, Session, Token};
        let accepted = if self.auth.is_empty() { &[Session, Token] } else { self.auth.as_slice() };
        accepted.contains(&kind) || (kind == AccessToken && accepted.contains(&Session))
    }

    fn check(&self, grant: Claims, path: &str) -> Result<(), Denial> {
        if !self.accepts(grant.kind) {
            Err(Denial::Kind(grant.kind))
        } else if grant.kind == CredentialKind::WebhookToken && grant.webhook_path.as_deref() != Some(path) {
            Err(Denial::WebhookPath)
        } else if let Some(scope) = self.scopes.iter().find(|scope| !grant.scopes.holds(scope)) {
            Err(Denial::Scope(scope.clone()))
        } else {
            AllowLists::of_route(self).check(grant.member, grant.role())
        }
    }
}

impl Access {
    /// `role` is the Member's role in the community that they enter by, or else in the installation.
    pub fn check(&self, member: &Identity, role: Role) -> Result<(), Denial> {
        AllowLists::of_access(self).check(member, role)
    }
}

/// Who a route, a tool or a whole Gate admits. The caller must be in each list that is present.
struct AllowLists<'a> {
    roles: Option<&'a [Role]>,
    installation_roles: Option<&'a [Role]>,
    groups: Option<&'a [String]>,
    members: Option<&'a [String]>,
}

impl<'a> AllowLists<'a> {
    fn of_route(route: &'a Route) -> Self {
        fn unless_empty<T>(list: &[T]) -> Option<&[T]> {
            (!list.is_empty()).then_some(list)
        }
        Self {
            roles: unless_empty(&route.roles),
            installation_roles: unless_empty(&route.installation_roles),
            groups: unless_empty(&route.groups),
            members: unless_empty(&route.members),
        }
    }

    fn of_access(access: &'a Access) -> Self {
        Self {
            roles: access.roles.as_deref(),
            installation_roles: access.installation_roles.as_deref(),
            groups: access.groups.as_deref(),
            members: access.members.as_deref(),
        }
    }

    fn of_tool(rule: &'a ToolRule) -> Self {
        Self {
            roles: rule.roles.as_deref(),
            installation_roles: None,
            groups: rule.groups.as_deref(),
            members: rule.members.as_deref(),
        }
    }

    fn check(&self, member: &Identity, role: Role) -> Result<(), Denial> {
        if self.roles.is_some_and(|roles| !roles.contains(&role)) {
            Err(Denial::Role(role))
        } else if self.installation_roles.is_some_and(|roles| !roles.contains(&member.role)) {
            Err(Denial::InstallationRole(member.role))
        } else if self.groups.is_some_and(|groups| !groups.iter().any(|group| member.groups.contains(group))) {
            Err(Denial::Group)
        } else if self.members.is_some_and(|members| !members.contains(&member.name)) {
            Err(Denial::Member)
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests;
