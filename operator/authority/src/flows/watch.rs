//! Turns the change log into the events that one Gate's sidecar is sent.

use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::broadcast::Receiver;
use tokio::sync::watch;
use url::Url;
use wicket_link::protocol::{Config, Event};
use wicket_link::{GateKey, KnownRules};

use crate::authority::Authority;
use crate::changes::{Batch, changes_since};
use crate::credentials::static_grant;
use crate::keys::Vault;
use crate::model::{Change, Cursor, Error, OutdatedSidecar, Result, Settings};
use crate::sidecars::{OutdatedSidecars, Registration};
use crate::store::{HAS_HAD_WORKLOADS, Store};

/// The cursor in a closed Gate's heartbeats. It reveals nothing of the log, and resuming from it flushes.
const CLOSED_CURSOR: &str = "closed";

struct Watch {
    store: Store,
    settings: Arc<Settings>,
    vault: Arc<Vault>,
    outdated_sidecars: Arc<OutdatedSidecars>,
    gate: GateKey,
    known: KnownRules,
    /// Set if the sidecar lacks a rule, and has a pod's name to be listed by.
    outdated: Option<OutdatedSidecar>,
    /// Held only while the Gate exists, so that a pod with a made-up label stores nothing.
    registration: Option<Registration>,
    batches: Receiver<Arc<Batch>>,
    is_stopping: watch::Receiver<bool>,
    has_announced_restart: bool,
    cursor: Cursor,
    /// Set if the Gate has a static token, whose grant travels in `Config`: when that grant needs renewing.
    static_refresh_at: Option<u64>,
    /// Anyone who can label a pod can link, so a stream without an open Gate is sent no changes.
    is_closed: bool,
}

impl Authority {
    /// Tells the linked sidecars that this replica is about to stop, so that they wait for its successor.
    pub fn announce_restart(&self) {
        self.is_stopping.send_replace(true);
    }

    /// [`Authority::watch_as`], for a sidecar that knows the rules of 0.1.0.
    pub async fn watch(&self, gate: GateKey, since: Option<&str>) -> Result<impl Stream<Item = Vec<Event>> + use<>> {
        self.watch_as(gate, since, KnownRules::released(), None).await
    }

    /// Groups of events for a sidecar that knows the rules `known`, and has heard everything up to `since`. The stream
    /// ends when it cannot go on, and the sidecar resumes from its last cursor.
    pub async fn watch_as(
        &self,
        gate: GateKey,
        since: Option<&str>,
        known: KnownRules,
        pod: Option<String>,
    ) -> Result<impl Stream<Item = Vec<Event>> + use<>> {
        let lacks: Vec<String> = known.lacking().into_iter().map(str::to_owned).collect();
        let mut watch = Watch {
            store: self.store.clone(),
            settings: self.settings.clone(),
            vault: self.vault.clone(),
            outdated_sidecars: self.outdated_sidecars.clone(),
            gate,
            known,
            outdated: pod.filter(|_| !lacks.is_empty()).map(|pod| OutdatedSidecar { pod, lacks }),
            registration: None,
            // Subscribing before reading leaves no gap.
            batches: self.feed.subscribe(),
            is_stopping: self.is_stopping.subscribe(),
            has_announced_restart: false,
            cursor: since.and_then(Cursor::parse).unwrap_or_default(),
            static_refresh_at: None,
            is_closed: false,
        };
        let missed = changes_since(&mut self.store.read()?, &watch.cursor).await?;
        let first = watch.events(&missed, true).await?;
        let rest = stream::unfold(watch, |mut watch| async move {
            let events = watch.next().await.ok()?;
            Some((events, watch))
        });
        Ok(stream::iter([first]).chain(rest))
    }
}

impl Watch {
    async fn next(&mut self) -> Result<Vec<Event>> {
        let received = tokio::select! {
            biased;
            Ok(_) = self.is_stopping.wait_for(|is_stopping| *is_stopping), if !self.has_announced_restart => {
                self.has_announced_restart = true;
                return Ok(vec![Event::Restarting]);
            }
            received = self.batches.recv() => received,
        };
        let batch = match received {
            Ok(batch) if batch.from == self.cursor => batch,
            // This stream is not at the feed's position, so it reads the log itself.
            _ => Arc::new(changes_since(&mut self.store.read()?, &self.cursor).await?),
        };
        self.events(&batch, false).await
    }

    async fn events(&mut self, batch: &Batch, is_first: bool) -> Result<Vec<Event>> {
        let was_closed = self.is_closed;
        let mut configuration = None;
        if is_first || self.is_configuration_stale(batch) {
            let current = self.read_configuration().await?;
            self.update_registration(&current).await?;
            let current = if let Event::Config(config) = current { self.known.adapt(config) } else { current };
            self.is_closed = !matches!(current, Event::Config(_));
            self.static_refresh_at = static_refresh_at(&current);
            configuration = Some(current);
        }

        let mut events = Vec::new();
        if !was_closed && !self.is_closed {
            events.extend(batch.changes.iter().filter_map(|change| self.event_for(change)));
        } else if was_closed != self.is_closed && !is_first {
            // One flush stands for all the changes that are not sent while the Gate is closed.
            events.push(Event::Flush);
        }
        if let Some(Event::Config(config)) = &configuration {
            events.extend(portal_cookie(config, &self.settings.cookie_name));
        }
        events.extend(configuration);

        self.cursor = batch.to.clone();
        let cursor = if self.is_closed { CLOSED_CURSOR.to_owned() } else { self.cursor.to_string() };
        events.push(Event::Heartbeat { cursor });
        Ok(events)
    }

    /// A closed Gate's sidecars count too, since the edit that opens it may use a rule that they lack.
    async fn update_registration(&mut self, configuration: &Event) -> Result<()> {
        let Some(sidecar) = &self.outdated else { return Ok(()) };
        let exists = matches!(configuration, Event::Config(_)) || self.store.read()?.gate(&self.gate).await?.is_some();
        if !exists {
            self.registration = None;
        } else if self.registration.is_none() {
            self.registration = Some(self.outdated_sidecars.register(&self.gate, sidecar.clone()));
        }
        Ok(())
    }

    fn event_for(&self, change: &Change) -> Option<Event> {
        match change {
            Change::Revoked { credential, .. } => Some(Event::Revoked { credential: credential.clone() }),
            Change::Member { id } => Some(Event::Changed { member: id.clone() }),
            Change::Gate { gate, regrant: true } if *gate == self.gate => Some(Event::Flush),
            Change::Everything => Some(Event::Flush),
            Change::Gate { .. } | Change::Enrollment { .. } | Change::Invite { .. } | Change::AccessRequest { .. } => {
                None
            }
        }
    }

    fn is_configuration_stale(&self, batch: &Batch) -> bool {
        let now = self.store.clock.now().as_second().unsigned_abs();
        let static_grant_is_due = self.static_refresh_at.is_some_and(|due| due <= now);
        let affects_configuration = |change: &Change| match change {
            Change::Member { .. } => self.static_refresh_at.is_some(),
            Change::Gate { gate, .. } => *gate == self.gate,
            Change::Everything => true,
            Change::Revoked { .. }
            | Change::Enrollment { .. }
            | Change::Invite { .. }
            | Change::AccessRequest { .. } => false,
        };
        static_grant_is_due || batch.changes.iter().any(affects_configuration)
    }

    /// `Event::Config`, or `Event::Closed`.
    async fn read_configuration(&self) -> Result<Event> {
        let mut db = self.store.read()?;
        let mut rules = match db.gate_rules(&self.gate).await {
            Err(Error::NotFound(reason)) => return Ok(Event::Closed { reason }),
            other => other?,
        };
        // An installation that has never had workloads may have applications with an `X-Workload` of their own.
        if rules.headers.workload.is_none() && db.installation_value(HAS_HAD_WORKLOADS).await?.is_some() {
            rules.headers.workload = Some(true);
        }
        Ok(Event::Config(Box::new(Config {
            portal_url: self.settings.portal_url.clone(),
            title: self.settings.title.clone(),
            cookie_name: rules.cookie_name.clone().unwrap_or_else(|| self.settings.cookie_name.clone()),
            session_seconds: self.settings.session_lifetime.as_secs(),
            static_grant: static_grant(&mut db, &self.settings, &self.vault, &self.gate, &rules).await?,
            rules,
        })))
    }
}

fn static_refresh_at(configuration: &Event) -> Option<u64> {
    match configuration {
        Event::Config(config) if config.rules.static_token.is_some() => {
            Some(config.static_grant.as_ref().map_or(u64::MAX, |grant| grant.refresh_at))
        }
        _ => None,
    }
}

/// Cookies ignore ports, so a Gate on the portal's host is sent the portal's, whatever its own is called.
fn portal_cookie(config: &Config, name: &str) -> Option<Event> {
    let host = |url: &str| Url::parse(url).ok()?.host_str().map(str::to_owned);
    let is_known = name == config.cookie_name || name.starts_with("wicket_");
    let is_sent = || config.rules.urls.iter().any(|url| host(url) == host(&config.portal_url));
    (!is_known && is_sent()).then(|| Event::PortalCookie { name: name.to_owned() })
}
