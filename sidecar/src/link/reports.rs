//! What the operator should know but no request should wait for: credentials in use, audit events and
//! observed refusals.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wicket_link::protocol::{REPORT, Report, ReportedEvent};

use super::observations::PendingObservations;
use super::{Link, LinkError};
use crate::gate::GrantEntry;
use crate::util::metrics::Metrics;

const INTERVAL: Duration = Duration::from_secs(1);
const INTERVALS_PER_SUMMARY: u64 = 5;
/// How often one credential's use is reported, which keeps a session rolling.
const USE_INTERVAL_SECONDS: u64 = 60;
const MAX_WAITING_USES: usize = 5 * Report::MAX_USED;
const MAX_WAITING_EVENTS: usize = 2000;
const MAX_AGGREGATED: usize = 100;
/// Keeps a report of the largest events well under any limit on a request's size.
const EVENTS_PER_REPORT: usize = 100;

pub struct Reports {
    pub observations: PendingObservations,
    pending: Mutex<Pending>,
    link: Arc<Link>,
    metrics: Arc<Metrics>,
}

#[derive(Default)]
struct Pending {
    used: HashSet<String>,
    events: VecDeque<ReportedEvent>,
    aggregated: HashMap<ReportedEvent, u64>,
}

impl Reports {
    pub fn new(link: Arc<Link>, metrics: Arc<Metrics>) -> Self {
        Self { observations: PendingObservations::default(), pending: Mutex::default(), link, metrics }
    }

    pub async fn send_periodically(self: Arc<Self>) {
        for round in 1.. {
            tokio::time::sleep(INTERVAL).await;
            if round % INTERVALS_PER_SUMMARY == 0 {
                self.flush().await;
            } else {
                self.send().await;
            }
        }
    }

    /// `now` is in Unix seconds.
    pub fn record_use(&self, entry: &GrantEntry, now: u64) {
        if !entry.report_throttle.is_due(now, USE_INTERVAL_SECONDS) {
            return;
        }
        let used = &mut self.pending.lock().used;
        if used.len() < MAX_WAITING_USES {
            used.insert(entry.credential.to_string());
        }
    }

    /// False if the event was dropped, because too many are waiting for the operator.
    pub fn record(&self, event: ReportedEvent) -> bool {
        let events = &mut self.pending.lock().events;
        if events.len() >= MAX_WAITING_EVENTS {
            self.metrics.events_dropped.inc();
            return false;
        }
        events.push_back(event);
        true
    }

    /// For frequent events. They leave half the queue to others, and are summed up beyond that.
    pub fn record_or_aggregate(&self, event: ReportedEvent) {
        if self.pending.lock().events.len() < MAX_WAITING_EVENTS / 2 {
            self.record(event);
        } else {
            self.record_aggregated(event);
        }
    }

    /// For events that an anonymous caller can cause at will: repeats become one event with a `count`.
    pub fn record_aggregated(&self, mut event: ReportedEvent) {
        let aggregated = &mut self.pending.lock().aggregated;
        if aggregated.len() >= MAX_AGGREGATED && !aggregated.contains_key(&event) {
            event = ReportedEvent { action: event.action, ..ReportedEvent::default() };
        }
        *aggregated.entry(event).or_default() += 1;
    }

    /// Sends everything, summaries included.
    pub async fn flush(&self) {
        if self.link.outage().is_none() {
            let Pending { events, aggregated, .. } = &mut *self.pending.lock();
            if events.len() < MAX_WAITING_EVENTS {
                events.extend(aggregated.drain().map(|(mut event, count)| {
                    event.metadata.insert("count".to_owned(), count.to_string());
                    event
                }));
            }
        }
        self.send().await;
        if self.link.outage().is_none() {
            self.observations.send(&self.link).await;
        }
    }

    async fn send(&self) {
        while self.link.outage().is_none()
            && let Some(report) = self.take()
        {
            match self.link.call::<()>(REPORT, &report).await {
                Ok(()) => {}
                Err(LinkError::Refused(status, reason)) if matches!(status.as_u16(), 400 | 403 | 413 | 422) => {
                    tracing::error!(%status, reason, "the operator will never take this report, so it is dropped");
                    self.metrics.events_dropped.inc_by(report.events.len() as u64);
                }
                // An outage or a rate limit passes, so the next round tries again.
                Err(_) => return self.requeue(report),
            }
        }
    }

    fn take(&self) -> Option<Report> {
        let Pending { used, events, .. } = &mut *self.pending.lock();
        let report = Report {
            used: used.extract_if(|_| true).take(Report::MAX_USED).collect(),
            events: events.drain(..events.len().min(EVENTS_PER_REPORT)).collect(),
        };
        used.shrink_to_fit();
        (!report.used.is_empty() || !report.events.is_empty()).then_some(report)
    }

    fn requeue(&self, report: Report) {
        let Pending { used, events, .. } = &mut *self.pending.lock();
        used.extend(report.used);
        report.events.into_iter().rev().for_each(|event| events.push_front(event));
    }
}
