//! Finds Wicket's credentials in a request, whether or not they count here, so that the application never sees one.
//!
//! The operator says whose a credential is. When it cannot be asked, its last word decides, and failing that the form.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use http::header::{AUTHORIZATION, SEC_WEBSOCKET_PROTOCOL};
use tokio::time::{Instant, timeout_at};
use wicket_link::CredentialKind;

use crate::access::{Admission, Bearer};
use crate::gate::Gate;
use crate::grants::{Asker, Verdict};
use crate::reply::Refusal;
use crate::request::{Call, query, shape};
use crate::{Shared, clock, secret};

/// For one request. Any more are judged without asking.
const MAX_QUESTIONS: usize = 4;
/// For all of them. The request has been admitted already, so a silent operator must not hold it up for long.
const PATIENCE: Duration = Duration::from_secs(1);

/// What stops at the sidecar, beside Wicket's cookies.
#[derive(Default)]
pub struct Withheld {
    pub authorization: bool,
    /// Every `token` parameter.
    pub query_token: bool,
    /// Positions among the WebSocket subprotocols offered.
    pub subprotocols: Vec<usize>,
}

impl Withheld {
    pub fn passing_subprotocols<'a>(&self, call: &Call<'a>) -> impl Iterator<Item = &'a [u8]> {
        let offered = call.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).enumerate();
        offered.filter(|(position, _)| self.subprotocols.binary_search(position).is_err()).map(|(_, name)| name)
    }
}

impl Shared {
    /// Adds to what an admission withholds the places that identifying the caller did not look at.
    pub async fn screen(self: &Arc<Self>, call: &Call<'_>, bearer: Bearer, admission: &mut Admission) {
        let has_unjudged = (bearer != Bearer::Wickets && call.headers.has(&AUTHORIZATION))
            || (!admission.withheld.query_token && query::tokens(call.query).next().is_some())
            || call.headers.has(&SEC_WEBSOCKET_PROTOCOL);
        if has_unjudged {
            let mut search = Search { shared: self, call, questions: 0, deadline: Instant::now() + PATIENCE };
            // Boxed to keep the future of every other request small.
            Box::pin(search.everywhere(bearer, &mut admission.withheld)).await;
        }
    }

    /// `verdict` is what looking `text` up gave.
    pub fn is_wickets(&self, gate: &Gate, text: &[u8], verdict: &Verdict) -> bool {
        match verdict {
            Ok(_) | Err(Refusal::Forbidden(_) | Refusal::Unusable) => true,
            // An older operator says this of every credential that is meant for somewhere else.
            Err(Refusal::Dead) => shape::is_certain(text, &gate.portal_url),
            Err(_) => self.seems_wickets(gate, text),
        }
    }

    fn seems_wickets(&self, gate: &Gate, text: &[u8]) -> bool {
        let digest = secret::digest(text);
        shape::is_certain(text, &gate.portal_url)
            || gate.rules.static_token.as_ref().is_some_and(|token| token.digest == digest)
            || self.grants.was_wickets(&digest)
    }
}

struct Search<'a> {
    shared: &'a Arc<Shared>,
    call: &'a Call<'a>,
    questions: usize,
    deadline: Instant,
}

impl Search<'_> {
    async fn everywhere(&mut self, bearer: Bearer, withheld: &mut Withheld) {
        let call = self.call;
        if let Some(value) = call.headers.get(&AUTHORIZATION).filter(|_| bearer != Bearer::Wickets) {
            withheld.authorization = self.in_authorization(value.as_bytes(), bearer).await;
        }
        // Another proxy cannot be told to change the query.
        if !withheld.query_token && !self.shared.options.forward_auth {
            withheld.query_token = self.in_query().await;
        }
        let offered: Vec<_> = call.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).collect();
        for (position, name) in offered.into_iter().enumerate() {
            // As in `bearer.TOKEN`.
            let last_part = name.rsplit(|byte| *byte == b'.').next().filter(|part| part.len() < name.len());
            if self.is_wickets_in_passing(name).await || self.is_wickets_in_passing(last_part.unwrap_or(b"")).await {
                withheld.subprotocols.push(position);
            }
        }
    }

    async fn in_authorization(&mut self, value: &[u8], bearer: Bearer) -> bool {
        let (scheme, rest) = value.split_at(value.iter().position(u8::is_ascii_whitespace).unwrap_or(0));
        let (rest, portal_url) = (rest.trim_ascii(), &self.call.gate.portal_url);
        if shape::words(value).any(|word| shape::is_certain(word, portal_url)) {
            true
        } else if scheme.eq_ignore_ascii_case(b"Bearer") {
            bearer == Bearer::Unjudged && self.is_wickets(rest).await
        } else if scheme.eq_ignore_ascii_case(b"Basic") {
            let unpadded = rest.split(|byte| *byte == b'=').next().unwrap_or_default();
            let pair = BASE64_STANDARD_NO_PAD.decode(unpadded).unwrap_or_default();
            let (user, password) = pair.split_at(pair.iter().position(|byte| *byte == b':').unwrap_or(pair.len()));
            self.is_wickets_in_passing(user).await || self.is_wickets_in_passing(password.get(1..).unwrap_or(b"")).await
        } else {
            self.is_wickets_in_passing(rest).await
        }
    }

    async fn in_query(&mut self) -> bool {
        let Call { gate, path, query, .. } = *self.call;
        let is_landing = gate.rules.landing_path.as_deref() == Some(path);
        let tokens: Vec<_> = query::tokens(query).collect();
        for token in tokens.iter().map(|token| token.as_bytes().trim_ascii()).filter(|token| !token.is_empty()) {
            let verdict = self.ask(token).await;
            let is_for_landing = verdict
                .as_ref()
                .is_ok_and(|entry| is_landing && entry.holder.kind == CredentialKind::GatewayToken && !entry.is_static);
            if !is_for_landing && self.shared.is_wickets(gate, token, &verdict) {
                return true;
            }
        }
        false
    }

    /// For a place where Wicket takes no credential. Most of what is there is not worth a question.
    async fn is_wickets_in_passing(&mut self, text: &[u8]) -> bool {
        if shape::is_possible(text) {
            self.is_wickets(text).await
        } else {
            self.shared.seems_wickets(self.call.gate, text)
        }
    }

    async fn is_wickets(&mut self, text: &[u8]) -> bool {
        let verdict = self.ask(text).await;
        self.shared.is_wickets(self.call.gate, text, &verdict)
    }

    async fn ask(&mut self, text: &[u8]) -> Verdict {
        self.questions += 1;
        if self.questions > MAX_QUESTIONS {
            return Err(Refusal::Guessing);
        }
        let asker = Asker::Bystander(self.call.address);
        let verdict = self.shared.grant(self.call.gate, secret::digest(text), asker, clock::unix_seconds());
        timeout_at(self.deadline, verdict).await.unwrap_or(Err(Refusal::Guessing))
    }
}
