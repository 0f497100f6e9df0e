//! Finds Wicket's credentials in a request, whether or not they are valid here, so that the application never sees one.
//!
//! The operator says whose a credential is. If it cannot be asked, its last answer decides, or else the format.

use std::time::Duration;

use http::header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL};
use tokio::time::{Instant, timeout_at};
use wicket_link::CredentialKind;

use super::{Access, BearerOwner, token_format};
use crate::gate::{Admission, Gate, Redactions, RequestInfo, jwt};
use crate::grants::{LookupKind, Verdict};
use crate::http::query;
use crate::refusal::Refusal;
use crate::util::{clock, secret};

/// For one request. Any more are decided without a lookup.
const MAX_LOOKUPS: usize = 4;
/// For all of them. The request has been admitted already, so a silent operator must not hold it up for long.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(1);

impl Access {
    /// Adds to an admission's redactions the credentials in places that identifying the caller did not look at.
    pub async fn redact(&self, request: &RequestInfo<'_>, bearer: BearerOwner, admission: &mut Admission) {
        let has_unchecked = (bearer != BearerOwner::Wicket && request.headers.has(&AUTHORIZATION))
            || (!admission.redactions.query_token && query::tokens(request.query).next().is_some())
            || request.headers.has(&SEC_WEBSOCKET_PROTOCOL);
        if has_unchecked {
            let mut scan =
                CredentialScan { access: self, request, lookups: 0, deadline: Instant::now() + LOOKUP_TIMEOUT };
            // Boxed to keep the future of every other request small.
            Box::pin(scan.run(bearer, &mut admission.redactions)).await;
        }
    }

    /// `verdict` is what looking `text` up gave.
    pub fn is_issued_by_wicket(&self, gate: &Gate, text: &[u8], verdict: &Verdict) -> bool {
        match verdict {
            Ok(_) | Err(Refusal::Forbidden(_) | Refusal::UnusableCredential) => true,
            // An older operator says this of every credential that is meant for somewhere else.
            Err(Refusal::InvalidCredential) => token_format::is_wicket_credential(text, &gate.portal_url),
            Err(_) => self.is_known_credential(gate, text),
        }
    }

    fn is_known_credential(&self, gate: &Gate, text: &[u8]) -> bool {
        let digest = secret::digest(text);
        token_format::is_wicket_credential(text, &gate.portal_url)
            || gate.rules.static_token.as_ref().is_some_and(|token| token.digest == digest)
            || self.grants.was_wicket_credential(&digest)
    }
}

struct CredentialScan<'a> {
    access: &'a Access,
    request: &'a RequestInfo<'a>,
    lookups: usize,
    deadline: Instant,
}

impl CredentialScan<'_> {
    async fn run(&mut self, bearer: BearerOwner, redactions: &mut Redactions) {
        let request = self.request;
        if let Some(value) = request.headers.get(&AUTHORIZATION).filter(|_| bearer != BearerOwner::Wicket) {
            redactions.authorization = self.in_authorization(value.as_bytes(), bearer).await;
        }
        if !redactions.query_token && !self.access.forward_auth {
            redactions.query_token = self.in_query().await;
        }
        let offered: Vec<_> = request.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).collect();
        for (position, name) in offered.into_iter().enumerate() {
            // As in `bearer.TOKEN`.
            let last_part = name.rsplit(|byte| *byte == b'.').next().filter(|part| part.len() < name.len());
            if self.check_if_plausible(name).await || self.check_if_plausible(last_part.unwrap_or(b"")).await {
                redactions.subprotocols.push(position);
            }
        }
    }

    async fn in_authorization(&mut self, value: &[u8], bearer: BearerOwner) -> bool {
        let (scheme, rest) = value.split_at(value.iter().position(u8::is_ascii_whitespace).unwrap_or(0));
        let (rest, portal_url) = (rest.trim_ascii(), &self.request.gate.portal_url);
        if token_format::token_candidates(value).any(|word| token_format::is_wicket_credential(word, portal_url)) {
            true
        } else if scheme.eq_ignore_ascii_case(b"Bearer") {
            bearer == BearerOwner::Unchecked && self.is_issued_by_wicket(rest).await
        } else if let Some((user, password)) = self.request.headers.basic() {
            self.check_if_plausible(&user).await || (!password.is_empty() && self.is_issued_by_wicket(&password).await)
        } else {
            self.check_if_plausible(rest).await
        }
    }

    async fn in_query(&mut self) -> bool {
        let RequestInfo { gate, path, query, .. } = *self.request;
        let is_landing = gate.rules.landing_path.as_deref() == Some(path);
        let tokens: Vec<_> = query::tokens(query).collect();
        for token in tokens.iter().map(|token| token.as_bytes().trim_ascii()).filter(|token| !token.is_empty()) {
            let verdict = self.look_up(token).await;
            let is_for_landing = verdict.as_ref().is_ok_and(|entry| {
                is_landing && entry.principal.kind == CredentialKind::GatewayToken && !entry.is_static
            });
            if !is_for_landing && self.access.is_issued_by_wicket(gate, token, &verdict) {
                return true;
            }
        }
        false
    }

    /// For a place where Wicket takes no credential. Most of what is there is not worth a lookup.
    async fn check_if_plausible(&mut self, text: &[u8]) -> bool {
        if token_format::may_be_wicket_credential(text) {
            self.is_issued_by_wicket(text).await
        } else {
            self.access.is_known_credential(self.request.gate, text)
        }
    }

    async fn is_issued_by_wicket(&mut self, text: &[u8]) -> bool {
        let verdict = self.look_up(text).await;
        self.access.is_issued_by_wicket(self.request.gate, text, &verdict)
    }

    async fn look_up(&mut self, text: &[u8]) -> Verdict {
        // Its digest would find nothing, and that answer would then stand in the way of its proper use.
        if jwt::has_wicket_audience(text) {
            return Err(Refusal::UnusableCredential);
        }
        self.lookups += 1;
        if self.lookups > MAX_LOOKUPS {
            return Err(Refusal::TooManyAttempts);
        }
        let lookup_kind = LookupKind::Optional(self.request.address);
        let verdict =
            self.access.grants.resolve(self.request.gate, secret::digest(text), lookup_kind, clock::unix_seconds());
        timeout_at(self.deadline, verdict).await.unwrap_or(Err(Refusal::TooManyAttempts))
    }
}
