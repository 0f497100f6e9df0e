//! Who is calling, and whether they may.

use std::sync::Arc;

use http::header::SEC_WEBSOCKET_VERSION;
use wicket_link::protocol::ReportedEvent;
use wicket_link::{Allowed, CredentialKind, LimitBy, Selection, TOKEN_PREFIX};

use crate::grants::{Asker, Entry};
use crate::rate_limit::Subject;
use crate::reply::Refusal;
use crate::request::{self, Call, cookies, query, shape};
use crate::withhold::Withheld;
use crate::{Shared, clock, secret};

/// How often one credential's use is reported, which keeps a session rolling.
const REPORT_SECONDS: u64 = 60;

pub struct Caller {
    /// Or why there is none.
    pub entry: Result<Arc<Entry>, Refusal>,
    pub by_cookie: bool,
    pub bearer: Bearer,
}

/// Whose the bearer token is.
#[derive(Clone, Copy, PartialEq)]
pub enum Bearer {
    /// There is none, or the caller was identified without it.
    Unjudged,
    /// So the application must not see it.
    Wickets,
    Foreign,
}

/// Leave to forward one request. It cannot be made without the policy's [`Allowed`].
pub struct Admission {
    /// Empty for an anonymous caller on a public route.
    pub entry: Option<Arc<Entry>>,
    pub port: u16,
    /// Complete only after [`Shared::screen`].
    pub withheld: Withheld,
    _proof: Allowed,
}

/// What a route makes of credentials.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    optional: bool,
    query_token: bool,
}

impl Needs {
    pub fn of(selection: &Selection) -> Self {
        Self { optional: selection.is_public(), query_token: selection.accepts(CredentialKind::GatewayToken) }
    }
}

impl Shared {
    /// Tries `?token=`, then the bearer token, then the session cookie.
    pub async fn identify(self: &Arc<Self>, call: &Call<'_>, needs: Needs) -> Caller {
        let now = clock::unix_seconds();
        let asker = |optional| if optional { Asker::Bystander(call.address) } else { Asker::Caller(call.address) };
        let bearer = request::bearer(call.headers);
        let has_prefix = bearer.is_some_and(|token| token.starts_with(TOKEN_PREFIX.as_bytes()));
        let whose = if has_prefix { Bearer::Wickets } else { Bearer::Unjudged };
        let mut caller = Caller { entry: Err(Refusal::ANONYMOUS), by_cookie: false, bearer: whose };

        if needs.query_token
            && let Some(token) = query::token(call.query)
        {
            let verdict = self.grant(call.gate, secret::digest(token.as_bytes()), asker(needs.optional), now).await;
            caller.entry = verdict.and_then(|entry| of_kind(entry, CredentialKind::GatewayToken));
            return caller;
        }
        let mut sessions = cookies::values(call.headers, &call.origin().session_cookie).peekable();
        if let Some(token) = bearer {
            // Beside a session, a bearer token without Wicket's prefix may well be the application's own.
            let optional = needs.optional || (!has_prefix && sessions.peek().is_some());
            let asker = match asker(optional) {
                Asker::Caller(address) if shape::is_misshapen(token) => Asker::Misshapen(address),
                asker => asker,
            };
            caller.entry = self.grant(call.gate, secret::digest(token), asker, now).await;
            if has_prefix || matches!(caller.entry, Ok(_) | Err(Refusal::Forbidden(_))) {
                caller.bearer = Bearer::Wickets;
                return caller;
            }
            // One that is meant for somewhere else does not spoil the session beside it.
            let is_wickets = self.is_wickets(call.gate, token, &caller.entry);
            caller.bearer = if is_wickets { Bearer::Wickets } else { Bearer::Foreign };
        }
        for (index, session) in sessions.enumerate() {
            let verdict = self.grant(call.gate, secret::digest(session), asker(needs.optional), now).await;
            let verdict = verdict.and_then(|entry| of_kind(entry, CredentialKind::Session));
            // A stale cookie must not turn an outage into a new sign-in.
            if index == 0 || !verdict.as_ref().is_err_and(Refusal::is_dead) {
                caller.entry = verdict;
            }
            caller.by_cookie = true;
            if caller.entry.is_ok() {
                break;
            }
        }
        caller
    }

    pub fn admit(&self, call: &Call, selection: &Selection, caller: &Caller) -> Result<Admission, Refusal> {
        // Browsers send cookies with any page's WebSocket handshake, and CORS does not guard it. A forward-auth check has
        // lost the handshake's `Upgrade`, but not this header.
        let hijacked = caller.by_cookie && call.headers.has(&SEC_WEBSOCKET_VERSION) && call.is_cross_site();
        let entry = if hijacked { Err(&Refusal::CrossSite) } else { caller.entry.as_ref() };
        let allowed =
            selection.decide(entry.ok().map(|entry| entry.holder.claims())).map_err(|denial| match entry {
                Err(refusal) if !selection.is_not_found() => refusal.clone(),
                _ => denial.into(),
            })?;
        let entry = entry.ok().filter(|_| allowed.is_identified());
        self.count(call, selection, entry.map(Arc::as_ref))?;
        entry.inspect(|entry| self.note_use(entry, clock::unix_seconds()));
        Ok(Admission {
            entry: entry.cloned(),
            port: selection.written().route.port.unwrap_or(call.gate.rules.port),
            withheld: Withheld {
                authorization: caller.bearer == Bearer::Wickets,
                query_token: selection.rules().any(|rule| rule.route.auth.contains(&CredentialKind::GatewayToken)),
                subprotocols: Vec::new(),
            },
            _proof: allowed,
        })
    }

    /// False if too many events are waiting for the operator.
    pub fn audit(&self, event: ReportedEvent) -> bool {
        let recorded = self.reports.record(event);
        self.metrics.events_dropped.inc_by((!recorded).into());
        recorded
    }

    pub fn note_use(&self, entry: &Entry, now: u64) {
        if entry.reporting.is_due(now, REPORT_SECONDS) {
            self.reports.used(&entry.credential);
        }
    }

    fn count(&self, call: &Call, selection: &Selection, entry: Option<&Entry>) -> Result<(), Refusal> {
        for rule in selection.rules() {
            let limit = rule.index.and_then(|index| call.gate.limits.get(index)?.as_ref());
            let Some((limit, stated)) = limit.zip(rule.route.rate_limit) else { continue };
            let subject = match (stated.by, entry) {
                (LimitBy::Member, Some(entry)) => entry.holder.subject,
                (LimitBy::Token, Some(entry)) => entry.subject,
                _ => Subject::of_address(call.address),
            };
            if let Err(wait) = self.buckets.take(limit, subject) {
                self.reports.summarise(event("rate_limit.exceeded", call, entry, &rule.route.path));
                return Err(Refusal::RateLimited(wait));
            }
        }
        Ok(())
    }
}

pub fn of_kind(entry: Arc<Entry>, kind: CredentialKind) -> Result<Arc<Entry>, Refusal> {
    if entry.holder.kind == kind { Ok(entry) } else { Err(Refusal::Dead) }
}

pub fn event(action: &str, call: &Call, entry: Option<&Entry>, target: &str) -> ReportedEvent {
    ReportedEvent {
        action: action.to_owned(),
        actor: entry.map(|entry| entry.holder.member.name.clone()),
        target: Some(target.to_owned()),
        community: entry.and_then(|entry| Some(entry.holder.community.as_ref()?.name.clone())),
        address: Some(call.address.to_string()),
        ..ReportedEvent::default()
    }
}
