//! Who is calling, and whether they may.

mod mcp;
mod observe;
mod redact;
mod token_format;
mod workloads;

use std::sync::Arc;

use http::header::{AUTHORIZATION, SEC_WEBSOCKET_VERSION};
use wicket_link::protocol::ReportedEvent;
use wicket_link::{CredentialKind, Denial, LimitBy, SameSite, Selection, TOKEN_PREFIX};

pub use observe::{admit_refused, admit_unrouted};
pub use token_format::is_for_another_gate;

use crate::gate::{Admission, Gate, GrantEntry, Redactions, RequestInfo};
use crate::grants::{Grants, LookupKind, Verdict};
use crate::http::{cookies, query};
use crate::link::Reports;
use crate::refusal::Refusal;
use crate::util::rate_limit::{BucketKey, Buckets};
use crate::util::{clock, secret};

pub struct Access {
    pub grants: Arc<Grants>,
    pub reports: Arc<Reports>,
    pub buckets: Arc<Buckets>,
    /// Another proxy shows no body, and cannot be told to change the query.
    pub forward_auth: bool,
}

pub struct Caller {
    /// Or why there is none.
    pub entry: Result<Arc<GrantEntry>, Refusal>,
    pub by_cookie: bool,
    pub bearer: BearerOwner,
}

/// Whose the credential in `Authorization` is.
#[derive(Clone, Copy, PartialEq)]
pub enum BearerOwner {
    /// There is none, or the caller was identified without it.
    Unchecked,
    /// So the application must not see it.
    Wicket,
    NotWicket,
}

/// Which credentials a route takes, and whether it needs one.
#[derive(Clone, Copy, Default)]
pub struct CredentialRules {
    optional: bool,
    query_token: bool,
}

impl CredentialRules {
    fn of(selection: &Selection) -> Self {
        Self { optional: selection.is_public(), query_token: selection.accepts(CredentialKind::GatewayToken) }
    }
}

impl Access {
    /// Finds out who is calling on a route of the application.
    pub async fn identify_on_route(&self, request: &RequestInfo<'_>, selection: &Selection<'_>) -> Caller {
        let rules = CredentialRules::of(selection);
        if request.gate.policy.is_observing() {
            // Boxed to keep the future of every other request small.
            return Box::pin(self.identify_without_delay(request, rules)).await;
        }
        self.identify(request, rules).await
    }

    /// Tries `?token=`, `X-Wicket-Authorization`, the bearer token, the session cookie, and the password of HTTP Basic.
    pub async fn identify(&self, request: &RequestInfo<'_>, rules: CredentialRules) -> Caller {
        let now = clock::unix_seconds();
        let wicket_bearer = request.headers.wicket_bearer();
        let bearer = request.headers.bearer();
        let has_prefix = bearer.is_some_and(|token| token.starts_with(TOKEN_PREFIX.as_bytes()));
        let bearer_owner = if has_prefix { BearerOwner::Wicket } else { BearerOwner::Unchecked };
        let mut caller = Caller { entry: Err(Refusal::ANONYMOUS), by_cookie: false, bearer: bearer_owner };

        if rules.query_token
            && let Some(token) = query::token(request.query)
        {
            let kind = lookup_kind(request, rules.optional);
            let verdict = self.grants.resolve(request.gate, secret::digest(token.as_bytes()), kind, now).await;
            caller.entry = verdict.and_then(|entry| require_kind(entry, CredentialKind::GatewayToken));
            return caller;
        }
        if let Some(token) = wicket_bearer {
            caller.entry = Box::pin(self.resolve_presented(request, token, rules.optional, now)).await;
            return caller;
        }
        let mut sessions = cookies::values(request.headers, &request.url().session_cookie).peekable();
        if let Some(token) = bearer {
            // Beside a session, a bearer token without Wicket's prefix may well be the application's own.
            let optional = rules.optional || (!has_prefix && sessions.peek().is_some());
            caller.entry = self.resolve_presented(request, token, optional, now).await;
            if has_prefix || matches!(caller.entry, Ok(_) | Err(Refusal::Forbidden(_) | Refusal::WorkloadForbidden(_)))
            {
                caller.bearer = BearerOwner::Wicket;
                return caller;
            }
            // A token that is not valid here does not stop the session beside it from being tried.
            let is_issued_by_wicket = self.is_issued_by_wicket(request.gate, token, &caller.entry);
            caller.bearer = if is_issued_by_wicket { BearerOwner::Wicket } else { BearerOwner::NotWicket };
        }
        for (index, session) in sessions.enumerate() {
            let kind = lookup_kind(request, rules.optional);
            let verdict = self.grants.resolve(request.gate, request.session_digest(session), kind, now).await;
            let verdict = verdict.and_then(|entry| require_kind(entry, CredentialKind::Session));
            // A stale cookie must not turn an outage into a new sign-in.
            if index == 0 || !verdict.as_ref().is_err_and(Refusal::is_invalid_credential) {
                caller.entry = verdict;
            }
            caller.by_cookie = true;
            if caller.entry.is_ok() {
                return caller;
            }
        }
        if bearer.is_none() && request.headers.has(&AUTHORIZATION) {
            Box::pin(self.identify_by_password(request, rules, &mut caller)).await;
        }
        caller
    }

    /// A password that is not Wicket's is the application's, and leaves `caller` as it is.
    async fn identify_by_password(&self, request: &RequestInfo<'_>, rules: CredentialRules, caller: &mut Caller) {
        let Some((_, password)) = request.headers.basic().filter(|(_, password)| !password.is_empty()) else { return };
        let looks_like_a_token = password.starts_with(TOKEN_PREFIX.as_bytes())
            || token_format::is_wicket_credential(&password, &request.gate.portal_url);
        // An imported token may look like anything.
        let verdict = self.resolve_presented(request, &password, rules.optional, clock::unix_seconds()).await;
        if looks_like_a_token || self.is_issued_by_wicket(request.gate, &password, &verdict) {
            *caller = Caller { entry: verdict, by_cookie: false, bearer: BearerOwner::Wicket };
        } else if verdict.as_ref().is_err_and(|refusal| !refusal.is_access_denied()) {
            // git forgets a credential that gets 401, so an outage must not look like one.
            caller.entry = verdict;
        }
    }

    fn resolve_presented<'a>(
        &'a self,
        request: &RequestInfo<'a>,
        token: &'a [u8],
        optional: bool,
        now: u64,
    ) -> impl Future<Output = Verdict> + use<'a> {
        let kind = match lookup_kind(request, optional) {
            LookupKind::Required(address) if token_format::is_malformed_token(token) => LookupKind::Malformed(address),
            kind => kind,
        };
        self.grants.resolve_bearer(request.gate, secret::digest(token), token, kind, now)
    }

    /// For a token that came some other way than in the request's headers or query.
    pub async fn resolve_token(&self, gate: &Gate, token: &str, lookup_kind: LookupKind) -> Verdict {
        self.grants.resolve(gate, secret::digest(token.as_bytes()), lookup_kind, clock::unix_seconds()).await
    }

    /// Applies the route's rules and rate limits.
    pub fn admit(&self, request: &RequestInfo, selection: &Selection, caller: &Caller) -> Result<Admission, Refusal> {
        if request.gate.has_mcp_routes
            && let Err(refusal) = self.check_mcp_route(request, selection)
        {
            return observe::admit_refused(request, selection, caller, refusal);
        }
        let is_forged = caller.by_cookie && needs_origin_check(request) && request.is_cross_site();
        let entry = if is_forged { Err(&Refusal::CrossSite) } else { caller.entry.as_ref() };
        let decision =
            selection.decide(entry.ok().map(|entry| entry.principal.claims())).map_err(|denial| match entry {
                Err(refusal) if !denial.is_regardless_of_credential() => refusal.clone(),
                Ok(entry) if request.headers.is_navigation() => explain_denial(denial, selection, entry),
                _ => denial.into(),
            });
        let allowed = match decision {
            Ok(allowed) => allowed,
            Err(refusal) => {
                let refusal = self.explain_and_audit_jwt(request, caller, refusal);
                return observe::admit_refused(request, selection, caller, refusal);
            }
        };
        let entry = entry.ok().filter(|_| allowed.is_identified());
        let would_refuse = match self.check_rate_limits(request, selection, entry.map(Arc::as_ref)) {
            Ok(()) => None,
            Err(refusal) if request.gate.policy.is_observing() => Some(observe::describe(selection, caller, refusal)),
            Err(refusal) => return Err(refusal),
        };
        if let Some(entry) = entry {
            self.reports.record_use(entry, clock::unix_seconds());
        }
        let port = selection.written().route.port.unwrap_or(request.gate.rules.port);
        let redactions = Redactions {
            authorization: caller.bearer == BearerOwner::Wicket,
            query_token: selection.rules().any(|rule| rule.route.auth.contains(&CredentialKind::GatewayToken)),
            subprotocols: Vec::new(),
        };
        let mut admission = Admission::new(allowed, entry.cloned(), port, redactions);
        admission.would_refuse = would_refuse;
        Ok(admission)
    }

    fn check_rate_limits(
        &self,
        request: &RequestInfo,
        selection: &Selection,
        entry: Option<&GrantEntry>,
    ) -> Result<(), Refusal> {
        for rule in selection.rules() {
            let limit = rule.index.and_then(|index| request.gate.limits.get(index)?.as_ref());
            let Some((limit, configured)) = limit.zip(rule.route.rate_limit) else { continue };
            let bucket_key = match (configured.by, entry) {
                (LimitBy::Member, Some(entry)) => entry.principal.bucket_key,
                (LimitBy::Token, Some(entry)) => entry.bucket_key,
                _ => BucketKey::of_address(request.address),
            };
            if let Err(wait) = self.buckets.take(limit, bucket_key) {
                if !request.gate.policy.is_observing() {
                    let event = audit_event("rate_limit.exceeded", request, entry, &rule.route.path);
                    self.reports.record_aggregated(event);
                }
                return Err(Refusal::RateLimited(wait));
            }
        }
        Ok(())
    }
}

fn lookup_kind(request: &RequestInfo, optional: bool) -> LookupKind {
    if optional { LookupKind::Optional(request.address) } else { LookupKind::Required(request.address) }
}

/// Browsers send cookies with any page's WebSocket handshake, and CORS does not guard it. Under `SameSite=None` they send
/// them with any page's form too.
fn needs_origin_check(request: &RequestInfo) -> bool {
    // A forward-auth check has lost the handshake's `Upgrade`, but not this header.
    request.headers.has(&SEC_WEBSOCKET_VERSION)
        || (request.gate.rules.same_site == SameSite::None && !request.method.is_safe())
}

/// Tells a person what to ask for.
#[cold]
fn explain_denial(denial: Denial, selection: &Selection, entry: &GrantEntry) -> Refusal {
    let needed = match denial {
        Denial::Group => "You need to be in one of these groups",
        Denial::Role(_) | Denial::InstallationRole(_) => "You need one of these roles",
        _ => return denial.into(),
    };
    match selection.missing(entry.principal.claims()).filter(|names| !names.is_empty()) {
        Some(names) => Refusal::Forbidden(format!("{denial}. {needed}: {}", names.join(", "))),
        None => denial.into(),
    }
}

pub fn require_kind(entry: Arc<GrantEntry>, kind: CredentialKind) -> Result<Arc<GrantEntry>, Refusal> {
    if entry.principal.kind == kind { Ok(entry) } else { Err(Refusal::InvalidCredential) }
}

pub fn audit_event(action: &str, request: &RequestInfo, entry: Option<&GrantEntry>, target: &str) -> ReportedEvent {
    ReportedEvent {
        action: action.to_owned(),
        actor: entry.map(|entry| entry.principal.member.name.clone()),
        target: Some(target.to_owned()),
        community: entry.and_then(|entry| Some(entry.principal.community.as_ref()?.name.clone())),
        address: Some(request.address.to_string()),
        ..ReportedEvent::default()
    }
}
