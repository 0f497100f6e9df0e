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

use super::{Channel, LinkError, MAX_MESSAGE, PATIENCE_MILLIS, State};
use crate::gate::Gate;
use crate::grants::Invalidation;
use crate::{Shared, clock};

const MAX_SILENCE: Duration = Duration::from_secs(3 * HEARTBEAT_SECONDS);
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_millis(PATIENCE_MILLIS);
/// An operator that ends streams faster than this is in trouble, and must not be hammered.
const MIN_MILLIS_BETWEEN_RENEWALS: u64 = 1000;

pub async fn follow(shared: Arc<Shared>) {
    let mut follower =
        Follower { shared: &shared, cursor: None, backoff: FIRST_BACKOFF, has_caught_up: false, portal_cookie: None };
    let mut may_renew_at = 0;
    loop {
        let Err(error) = follower.follow_one_connection().await;
        // The operator ends each stream after an hour. The next resumes from the cursor, and until then calls take the
        // old connection. Trust still runs out from the last heartbeat, so a slow renewal prolongs nothing.
        if matches!(error, LinkError::Ended) && follower.has_caught_up && may_renew_at <= clock::millis() {
            may_renew_at = clock::millis() + MIN_MILLIS_BETWEEN_RENEWALS;
            continue;
        }
        follower.lost(&error);
        // Jitter, so that a thousand sidecars do not all return in the same instant.
        sleep(follower.backoff.mul_f64(0.25 + 0.75 * fastrand::f64())).await;
        follower.backoff = (follower.backoff * 2).min(MAX_BACKOFF);
    }
}

struct Follower<'a> {
    shared: &'a Shared,
    cursor: Option<String>,
    backoff: Duration,
    /// Whether the present stream has brought a heartbeat.
    has_caught_up: bool,
    /// For the `Config` that follows it.
    portal_cookie: Option<String>,
}

impl Follower<'_> {
    async fn follow_one_connection(&mut self) -> Result<Infallible, LinkError> {
        (self.has_caught_up, self.portal_cookie) = (false, None);
        let (channel, mut stream) = timeout(MAX_SILENCE, self.open()).await.map_err(|_| LinkError::Silent)??;
        let mut text = Vec::new();
        loop {
            let read = tokio::select! {
                biased;
                () = channel.broken.cancelled() => return Err(LinkError::Transport("a call failed".into())),
                read = timeout(MAX_SILENCE, read_available(&mut stream, &mut text)) => read,
            };
            let complete = text.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
            let events = serde_json::Deserializer::from_slice(&text[..complete]).into_iter();
            self.apply(events.collect::<Result<_, _>>()?, &channel);
            text.drain(..complete);
            read.map_err(|_| LinkError::Silent)??;
            if text.len() > MAX_MESSAGE {
                return Err(LinkError::Transport("an event is too large".into()));
            }
        }
    }

    async fn open(&self) -> Result<(Channel, Incoming), LinkError> {
        let link = &self.shared.link;
        let stream = (link.operator.connect)().await.map_err(LinkError::Connect)?;
        let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let mut channel = Channel { sender, broken: CancellationToken::new() };
        let path = match &self.cursor {
            Some(cursor) => format!("{WATCH}?since={}", crate::request::query::encode(cursor)),
            None => WATCH.to_owned(),
        };
        let events = link.send(&mut channel, Method::GET, &path, Bytes::new()).await?;
        Ok((channel, events))
    }

    /// Takes events together, since each invalidation walks every grant.
    fn apply(&mut self, events: Vec<Event>, channel: &Channel) {
        let mut invalidation = Invalidation::default();
        let (mut gate, mut cursor) = (None, None);
        for event in events {
            match event {
                Event::Config(config) => {
                    let made = Gate::new(&self.shared.key, *config, self.portal_cookie.take());
                    gate = Some(made.map_err(|error| error.to_string()));
                }
                Event::PortalCookie { name } => self.portal_cookie = Some(name),
                Event::Closed { reason } => gate = Some(Err(reason)),
                Event::Revoked { credential } => invalidation.credentials.extend([credential]),
                Event::Changed { member } => invalidation.members.extend([member]),
                Event::Flush => invalidation.everything = true,
                Event::Heartbeat { cursor: reached } => cursor = Some(reached),
                Event::Unknown => {}
            }
        }
        self.shared.invalidate(invalidation);
        if let Some(gate) = gate {
            let gate = gate.inspect_err(|reason| tracing::error!(reason, "the Gate is closed"));
            self.shared.gate.store(gate.ok().map(Arc::new));
            self.shared.changes.send_replace(());
        }
        if cursor.is_some() {
            self.cursor = cursor;
            self.caught_up(channel);
        }
    }

    fn caught_up(&mut self, channel: &Channel) {
        let link = &self.shared.link;
        // A grace shorter than the gap between heartbeats must not refuse anyone on a healthy link.
        let trusted_for = self.grace_millis().max(MAX_SILENCE.as_millis() as u64);
        link.trusted_until.store(clock::millis().saturating_add(trusted_for), Relaxed);
        if !std::mem::replace(&mut self.has_caught_up, true) {
            if link.outage().is_some() {
                tracing::info!(gate = link.gate, "linked to the operator");
            }
            // This connection may lead to a newer operator than the last did.
            link.takes_batches.store(true, Relaxed);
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

    fn lost(&self, error: &LinkError) {
        let (link, now, reason) = (&self.shared.link, clock::millis(), error.to_string());
        self.shared.metrics.reconnects.inc();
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
        self.shared.gate.load().as_ref().map_or(0, |gate| gate.rules.outage_grace_seconds.saturating_mul(1000))
    }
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
