//! The change log as one Gate's sidecar hears it.

use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::broadcast::Receiver;
use url::Url;
use wicket_link::GateKey;
use wicket_link::protocol::{Config, Event};

use super::{Batch, Change, Cursor};
use crate::{Authority, Result};

/// What a closed Gate's heartbeats give for a cursor. It tells nothing of the log, and resuming from it flushes.
const NOWHERE: &str = "closed";

struct Watch {
    authority: Authority,
    gate: GateKey,
    batches: Receiver<Arc<Batch>>,
    cursor: Cursor,
    /// Set if the Gate has a static token, whose grant travels in `Config`: when that grant needs renewing.
    static_refresh_at: Option<u64>,
    /// Anyone who can label a pod can link, so a stream without an open Gate hears no changes.
    is_closed: bool,
}

impl Authority {
    /// Groups of events for a sidecar that has heard everything up to `since`. The stream ends when it cannot go on,
    /// and the sidecar resumes from its last cursor.
    pub async fn watch(&self, gate: GateKey, since: Option<&str>) -> Result<impl Stream<Item = Vec<Event>> + use<>> {
        // Subscribing before reading leaves no gap.
        let batches = self.feed.0.subscribe();
        let cursor = since.and_then(Cursor::parse).unwrap_or_default();
        let mut watch =
            Watch { authority: self.clone(), gate, batches, cursor, static_refresh_at: None, is_closed: false };
        let missed = self.store.read()?.changes_since(&watch.cursor).await?;
        let opening = watch.events(&missed, true).await?;
        let rest = stream::unfold(watch, |mut watch| async move { Some((watch.next().await?, watch)) });
        Ok(stream::iter([opening]).chain(rest))
    }
}

impl Watch {
    async fn next(&mut self) -> Option<Vec<Event>> {
        let mut batch = self.batches.recv().await.ok();
        if batch.as_ref().is_none_or(|batch| batch.from != self.cursor) {
            batch = Some(Arc::new(self.authority.store.read().ok()?.changes_since(&self.cursor).await.ok()?));
        }
        self.events(&*batch?, false).await.ok()
    }

    async fn events(&mut self, batch: &Batch, opening: bool) -> Result<Vec<Event>> {
        let now = self.authority.clock().now().as_second().unsigned_abs();
        let mut configure = opening || self.static_refresh_at.is_some_and(|due| due <= now);
        let mut events = Vec::new();
        for change in &batch.changes {
            match change {
                Change::Revoked { credential, .. } => events.push(Event::Revoked { credential: credential.clone() }),
                Change::Member { id } => {
                    configure |= self.static_refresh_at.is_some();
                    events.push(Event::Changed { member: id.clone() });
                }
                Change::Gate { gate, regrant } if *gate == self.gate => {
                    configure = true;
                    events.extend(regrant.then_some(Event::Flush));
                }
                Change::Everything => {
                    configure = true;
                    events.push(Event::Flush);
                }
                Change::Gate { .. } | Change::Enrollment { .. } | Change::Invite { .. } => {}
            }
        }
        if configure {
            let configuration = self.authority.configuration(&self.gate).await?;
            self.static_refresh_at = match &configuration {
                Event::Config(config) if config.rules.static_token.is_some() => {
                    Some(config.static_grant.as_ref().map_or(u64::MAX, |grant| grant.refresh_at))
                }
                _ => None,
            };
            let was_closed = std::mem::replace(&mut self.is_closed, !matches!(configuration, Event::Config(_)));
            if was_closed != self.is_closed {
                // One flush stands for all that goes unheard while the Gate is closed.
                events = Vec::from_iter((!opening).then_some(Event::Flush));
            } else if self.is_closed {
                events.clear();
            }
            if let Event::Config(config) = &configuration {
                events.extend(portal_cookie(config, &self.authority.settings.cookie_name));
            }
            events.push(configuration);
        } else if self.is_closed {
            events.clear();
        }
        self.cursor = batch.to.clone();
        let Cursor { epoch, seq } = &self.cursor;
        let cursor = if self.is_closed { NOWHERE.to_owned() } else { format!("{epoch}.{seq}") };
        events.push(Event::Heartbeat { cursor });
        Ok(events)
    }
}

/// Cookies ignore ports, so a Gate on the portal's host is sent the portal's, whatever its own is called.
fn portal_cookie(config: &Config, name: &str) -> Option<Event> {
    let host = |url: &str| Url::parse(url).ok()?.host_str().map(str::to_owned);
    let is_known = name == config.cookie_name || name.starts_with("wicket_");
    let is_sent = || config.rules.urls.iter().any(|url| host(url) == host(&config.portal_url));
    (!is_known && is_sent()).then(|| Event::PortalCookie { name: name.to_owned() })
}

impl Cursor {
    fn parse(text: &str) -> Option<Self> {
        let (epoch, seq) = text.split_once('.')?;
        Some(Self { epoch: epoch.to_owned(), seq: seq.parse().ok()? })
    }
}
