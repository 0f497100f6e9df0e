//! The sidecar's end of the link: one HTTP/2 connection that carries the event stream and every call.

mod endpoint;
mod events;
mod invalidation;
mod lookups;
mod observations;
mod reports;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderValue, Method, Request, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http2::SendRequest;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use wicket_link::protocol::{GATE_HEADER, RULES_HEADER};
use wicket_link::{GateKey, KnownRules};

pub use endpoint::Operator;
pub use events::watch_events;
pub use invalidation::Invalidation;
pub use reports::Reports;

use crate::refusal::Refusal;
use crate::util::clock;

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// How long after losing the link a call still waits for it. This covers a move to another replica, or a quick crash.
const RECONNECT_WAIT_MILLIS: u64 = 5000;
/// The same, if the operator had announced a restart. A single replica is away until its successor is ready.
const RESTART_WAIT_MILLIS: u64 = 20_000;
/// The same, for a caller that would rather go on without the operator's answer.
const BRIEF_WAIT_MILLIS: u64 = 1500;
const MAX_MESSAGE: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the link to the operator is down")]
    Down,
    #[error("cannot reach the operator: {0}")]
    Connect(std::io::Error),
    #[error("cannot read the service account token: {0}")]
    Token(std::io::Error),
    #[error("the connection to the operator broke: {0}")]
    Transport(Box<dyn std::error::Error + Send + Sync>),
    #[error("the operator answered {0}: {1}")]
    Refused(StatusCode, String),
    #[error("the operator answered 429 Too Many Requests")]
    RateLimited(Duration),
    #[error("the operator has gone silent")]
    TimedOut,
    #[error("the operator ended the stream")]
    Ended,
    #[error("cannot read the operator's message: {0}")]
    Message(#[from] serde_json::Error),
}

impl From<hyper::Error> for LinkError {
    fn from(error: hyper::Error) -> Self {
        Self::Transport(error.into())
    }
}

impl From<LinkError> for Refusal {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::RateLimited(wait) => Self::OperatorRateLimited(wait),
            _ => Self::Outage,
        }
    }
}

pub struct Link {
    operator: Operator,
    gate: String,
    /// The names of the rules that this sidecar enforces.
    rules: String,
    state: Mutex<State>,
    /// Wakes calls in the order in which they began to wait, which a `watch` channel does not.
    state_changed: Notify,
    /// False once the operator at the other end has answered 404 to a batch of lookups.
    supports_batches: AtomicBool,
    /// Whether the operator of the latest link has announced a restart.
    is_restarting: AtomicBool,
    synced: CancellationToken,
    /// Until when ([`clock::millis`]) cached grants may be trusted, if nothing more is heard.
    trusted_until: AtomicU64,
}

enum State {
    /// From when an event stream has caught up, for as long as it or its renewal can bring every revocation.
    Up(Channel),
    Down {
        since: u64,
        reason: String,
    },
}

#[derive(Clone)]
struct Channel {
    sender: SendRequest<Full<Bytes>>,
    /// A draining operator keeps the event stream open while it turns calls away, so callers report that.
    broken: CancellationToken,
}

impl Link {
    pub fn new(gate: &GateKey, operator: Operator, known: &KnownRules) -> Self {
        Self {
            operator,
            gate: gate.to_string(),
            rules: known.to_string(),
            state: Mutex::new(State::Down {
                since: clock::millis(),
                reason: "not yet linked to the operator".to_owned(),
            }),
            state_changed: Notify::new(),
            supports_batches: AtomicBool::new(true),
            is_restarting: AtomicBool::new(false),
            synced: CancellationToken::new(),
            trusted_until: AtomicU64::new(0),
        }
    }

    pub async fn first_sync(&self) {
        self.synced.cancelled().await;
    }

    pub fn has_synced(&self) -> bool {
        self.synced.is_cancelled()
    }

    /// False once an outage has outlasted the Gate's grace.
    pub fn is_trusted(&self) -> bool {
        clock::millis() < self.trusted_until.load(Relaxed)
    }

    /// Why the link is down, if it is.
    pub fn outage(&self) -> Option<String> {
        match &*self.state.lock() {
            State::Up(_) => None,
            State::Down { reason, .. } => Some(reason.clone()),
        }
    }

    pub async fn call<T: DeserializeOwned>(&self, path: &str, message: &impl Serialize) -> Result<T, LinkError> {
        self.call_with_limit(MAX_MESSAGE, path, message).await
    }

    async fn call_with_limit<T: DeserializeOwned>(
        &self,
        reply_bytes: usize,
        path: &str,
        message: &impl Serialize,
    ) -> Result<T, LinkError> {
        let body = Bytes::from(serde_json::to_vec(message)?);
        let mut channel = self.channel().await?;
        let exchange = async {
            let reply = Limited::new(self.send(&mut channel, Method::POST, path, body).await?, reply_bytes);
            Ok(serde_json::from_slice(&reply.collect().await.map_err(LinkError::Transport)?.to_bytes())?)
        };
        let result = timeout(CALL_TIMEOUT, exchange).await.unwrap_or(Err(LinkError::TimedOut));
        if let Err(error) = &result {
            tracing::debug!(path, %error, "a call to the operator failed");
            if matches!(error, LinkError::Transport(_)) {
                channel.broken.cancel();
            }
        }
        result
    }

    /// Gives up on `work` once the link has been down for a moment, without waiting for a restart to end.
    pub async fn unless_down<T>(&self, work: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let down = async {
            loop {
                let changed = self.state_changed.notified();
                let Some(since) = self.down_since() else {
                    changed.await;
                    continue;
                };
                let left = Duration::from_millis((since + BRIEF_WAIT_MILLIS).saturating_sub(clock::millis()));
                if timeout(left, changed).await.is_err() {
                    return;
                }
            }
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            () = down => Err(Refusal::Outage),
        }
    }

    fn down_since(&self) -> Option<u64> {
        match *self.state.lock() {
            State::Up(_) => None,
            State::Down { since, .. } => Some(since),
        }
    }

    async fn channel(&self) -> Result<Channel, LinkError> {
        loop {
            let changed = self.state_changed.notified();
            let longest = if self.is_restarting.load(Relaxed) { RESTART_WAIT_MILLIS } else { RECONNECT_WAIT_MILLIS };
            let wait_millis = match &*self.state.lock() {
                State::Up(channel) if !channel.broken.is_cancelled() => return Ok(channel.clone()),
                State::Up(_) => longest,
                State::Down { since, .. } => (since + longest).checked_sub(clock::millis()).ok_or(LinkError::Down)?,
            };
            timeout(Duration::from_millis(wait_millis), changed).await.map_err(|_| LinkError::Down)?;
        }
    }

    async fn send(
        &self,
        channel: &mut Channel,
        method: Method,
        path: &str,
        body: Bytes,
    ) -> Result<Incoming, LinkError> {
        let request = Request::builder()
            .method(method)
            .uri(format!("https://{}{path}", self.operator.authority))
            .header(AUTHORIZATION, self.operator.authorization_header().map_err(LinkError::Token)?)
            .header(GATE_HEADER, &self.gate)
            .header(RULES_HEADER, &self.rules)
            .header(CONTENT_TYPE, HeaderValue::from_static("application/json"))
            .body(Full::new(body))
            .map_err(|error| LinkError::Transport(error.into()))?;
        let (head, body) = channel.sender.send_request(request).await?.into_parts();
        if head.status == StatusCode::OK {
            return Ok(body);
        }
        if head.status == StatusCode::TOO_MANY_REQUESTS {
            let seconds = head.headers.get(RETRY_AFTER).and_then(|seconds| seconds.to_str().ok()?.parse::<u32>().ok());
            return Err(LinkError::RateLimited(Duration::from_secs(seconds.unwrap_or(0).into())));
        }
        let reason = Limited::new(body, 1024).collect().await.map(|body| body.to_bytes()).unwrap_or_default();
        Err(LinkError::Refused(head.status, String::from_utf8_lossy(&reason).into_owned()))
    }
}
