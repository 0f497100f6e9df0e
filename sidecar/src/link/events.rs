//! Follows the operator's event stream, for ever.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::Method;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use wicket_link::protocol::{Event, HEARTBEAT_SECONDS, WATCH};

use super::{BRIEF_WAIT_MILLIS, Channel, Invalidation, Link, LinkError, MAX_MESSAGE, State};
use crate::gate::{CurrentGate, Gate};
use crate::http::query;
use crate::util::clock;
use crate::util::metrics::Metrics;

const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(3 * HEARTBEAT_SECONDS);
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_millis(BRIEF_WAIT_MILLIS);
/// An operator that ends streams faster than this is in trouble, and must not be hammered.
const MIN_MILLIS_BETWEEN_RENEWALS: u64 = 1000;

/// Keeps `link` connected and `gate` current, and hands every invalidation to `invalidate`.
pub async fn watch_events(
    link: Arc<Link>,
    gate: Arc<CurrentGate>,
    metrics: Arc<Metrics>,
    invalidate: impl Fn(Invalidation) + Send + Sync,
) {
    let mut watcher = Watcher {
        link: &link,
        gate: &gate,
        metrics: &metrics,
        invalidate: &invalidate,
        cursor: None,
        backoff: FIRST_BACKOFF,
        has_caught_up: false,
        portal_cookie: None,
    };
    let mut may_renew_at = 0;
    loop {
        let Err(error) = watcher.watch_one_connection().await;
        // The operator ends each stream after an hour. The next resumes from the cursor, and until then calls take the
        // old connection. Trust still runs out from the last heartbeat, so a slow renewal prolongs nothing.
        if matches!(error, LinkError::Ended) && watcher.has_caught_up && may_renew_at <= clock::millis() {
            may_renew_at = clock::millis() + MIN_MILLIS_BETWEEN_RENEWALS;
            continue;
        }
        watcher.on_disconnect(&error);
        // Jitter, so that a thousand sidecars do not all return in the same instant.
        sleep(watcher.backoff.mul_f64(0.25 + 0.75 * fastrand::f64())).await;
        watcher.backoff = (watcher.backoff * 2).min(MAX_BACKOFF);
    }
}

struct Watcher<'a> {
    link: &'a Link,
    gate: &'a CurrentGate,
    metrics: &'a Metrics,
    invalidate: &'a (dyn Fn(Invalidation) + Send + Sync),
    cursor: Option<String>,
    backoff: Duration,
    /// Whether the present stream has brought a heartbeat.
    has_caught_up: bool,
    /// For the `Config` that follows it.
    portal_cookie: Option<String>,
}

impl Watcher<'_> {
    async fn watch_one_connection(&mut self) -> Result<Infallible, LinkError> {
        (self.has_caught_up, self.portal_cookie) = (false, None);
        let (channel, mut stream) =
            timeout(HEARTBEAT_TIMEOUT, self.open()).await.map_err(|_| LinkError::TimedOut)??;
        let mut text = Vec::new();
        loop {
            let read = tokio::select! {
                biased;
                () = channel.broken.cancelled() => return Err(LinkError::Transport("a call failed".into())),
                read = timeout(HEARTBEAT_TIMEOUT, read_available(&mut stream, &mut text)) => read,
            };
            let complete = text.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
            let lines = text[..complete].split(|byte| *byte == b'\n').filter(|line| !line.trim_ascii().is_empty());
            self.apply(lines.map(parse_event).collect::<Result<_, _>>()?, &channel);
            text.drain(..complete);
            read.map_err(|_| LinkError::TimedOut)??;
            if text.len() > MAX_MESSAGE {
                return Err(LinkError::Transport("an event is too large".into()));
            }
        }
    }

    async fn open(&self) -> Result<(Channel, Incoming), LinkError> {
        let link = self.link;
        let stream = (link.operator.connect)().await.map_err(LinkError::Connect)?;
        let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let mut channel = Channel { sender, broken: CancellationToken::new() };
        let path = match &self.cursor {
            Some(cursor) => format!("{WATCH}?since={}", query::encode(cursor)),
            None => WATCH.to_owned(),
        };
        let events = link.send(&mut channel, Method::GET, &path, Bytes::new()).await?;
        Ok((channel, events))
    }

    /// Takes events together, since each invalidation walks every grant.
    fn apply(&mut self, events: Vec<Event>, channel: &Channel) {
        let mut invalidation = Invalidation::default();
        let (mut gate, mut cursor, mut is_restarting) = (None, None, false);
        for event in events {
            match event {
                Event::Config(config) => {
                    let compiled = Gate::new(&self.gate.key, *config, self.portal_cookie.take());
                    gate = Some(compiled.map_err(|error| error.to_string()));
                }
                Event::PortalCookie { name } => self.portal_cookie = Some(name),
                Event::Closed { reason } => gate = Some(Err(reason)),
                Event::Revoked { credential } => invalidation.credentials.extend([credential]),
                Event::Changed { member } => invalidation.members.extend([member]),
                Event::Flush => invalidation.everything = true,
                Event::Heartbeat { cursor: reached } => cursor = Some(reached),
                Event::Restarting => is_restarting = true,
                Event::Unknown => {}
            }
        }
        (self.invalidate)(invalidation);
        if let Some(gate) = gate {
            let gate = gate.inspect_err(|reason| tracing::error!(reason, "the Gate is closed"));
            self.gate.replace(gate.ok());
        }
        if cursor.is_some() {
            self.cursor = cursor;
            self.on_heartbeat(channel);
        }
        if is_restarting {
            self.link.is_restarting.store(true, Relaxed);
        }
    }

    fn on_heartbeat(&mut self, channel: &Channel) {
        let link = self.link;
        // A grace shorter than the gap between heartbeats must not refuse anyone on a healthy link.
        let trusted_for = self.grace_millis().max(HEARTBEAT_TIMEOUT.as_millis() as u64);
        link.trusted_until.store(clock::millis().saturating_add(trusted_for), Relaxed);
        if !std::mem::replace(&mut self.has_caught_up, true) {
            if link.outage().is_some() {
                tracing::info!(gate = link.gate, "linked to the operator");
            }
            // This connection may lead to a newer operator than the last did.
            link.supports_batches.store(true, Relaxed);
            link.is_restarting.store(false, Relaxed);
            *link.state.lock() = State::Up(channel.clone());
            link.state_changed.notify_waiters();
            link.synced.cancel();
            // If this link breaks too, the next must come while calls are still waiting for it.
            self.backoff = self.backoff.min(MAX_BACKOFF / 3);
        } else {
            // Not on the first heartbeat: an operator that drops every link at once must not be hammered.
            self.backoff = FIRST_BACKOFF;
        }
    }

    fn on_disconnect(&self, error: &LinkError) {
        let (link, now, reason) = (self.link, clock::millis(), error.to_string());
        self.metrics.reconnects.inc();
        link.trusted_until.fetch_min(now.saturating_add(self.grace_millis()), Relaxed);
        if link.outage().as_ref() != Some(&reason) {
            tracing::warn!(gate = link.gate, reason, "no link to the operator");
        }
        let mut state = link.state.lock();
        let since = if let State::Down { since, .. } = *state { since } else { now };
        *state = State::Down { since, reason };
        link.state_changed.notify_waiters();
    }

    fn grace_millis(&self) -> u64 {
        self.gate.get().map_or(0, |gate| gate.rules.outage_grace_seconds.saturating_mul(1000))
    }
}

/// A `Config` that cannot be read closes the Gate. As an error it would leave the old rules in effect for the grace, and
/// the revocations that came with it unheard.
fn parse_event(line: &[u8]) -> serde_json::Result<Event> {
    #[derive(serde::Deserialize)]
    struct Tag {
        event: String,
    }
    serde_json::from_slice(line).or_else(|error| match serde_json::from_slice(line) {
        Ok(Tag { event }) if event == "config" => {
            Ok(Event::Closed { reason: format!("this sidecar cannot read the Gate's rules: {error}") })
        }
        _ => Err(error),
    })
}

/// Waits for some text, and takes whatever else has already arrived.
async fn read_available(stream: &mut Incoming, text: &mut Vec<u8>) -> Result<(), LinkError> {
    let mut next = Some(stream.frame().await);
    while let Some(frame) = next {
        text.extend_from_slice(&frame.ok_or(LinkError::Ended)??.into_data().unwrap_or_default());
        next = if text.len() < MAX_MESSAGE { stream.frame().now_or_never() } else { None };
    }
    Ok(())
}
