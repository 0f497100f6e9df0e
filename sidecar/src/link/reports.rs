//! What the operator should know but no request should wait for: credentials in use, and audit events.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use wicket_link::protocol::{REPORT, Report, ReportedEvent};

use super::{Link, LinkError};
use crate::Shared;
use crate::metrics::Metrics;

const INTERVAL: Duration = Duration::from_secs(1);
const INTERVALS_PER_SUMMARY: u64 = 5;
const MAX_WAITING_USES: usize = 5 * Report::MAX_USED;
const MAX_WAITING_EVENTS: usize = 2000;
const MAX_SUMMARIES: usize = 100;
/// Keeps a report of the largest events well under any limit on a request's size.
const EVENTS_PER_REPORT: usize = 100;

#[derive(Default)]
pub struct Reports(Mutex<Waiting>);

#[derive(Default)]
struct Waiting {
    used: HashSet<String>,
    events: VecDeque<ReportedEvent>,
    summaries: HashMap<ReportedEvent, u64>,
}

pub async fn report(shared: Arc<Shared>) {
    for round in 1.. {
        tokio::time::sleep(INTERVAL).await;
        if round % INTERVALS_PER_SUMMARY == 0 {
            shared.grants.sweep();
            shared.reports.flush(&shared.link, &shared.metrics).await;
        } else {
            shared.reports.send(&shared.link, &shared.metrics).await;
        }
    }
}

impl Reports {
    pub fn used(&self, credential: &str) {
        let used = &mut self.0.lock().used;
        if used.len() < MAX_WAITING_USES {
            used.insert(credential.to_owned());
        }
    }

    /// False if there is no room for it.
    #[must_use]
    pub fn record(&self, event: ReportedEvent) -> bool {
        let events = &mut self.0.lock().events;
        let has_room = events.len() < MAX_WAITING_EVENTS;
        events.extend(has_room.then_some(event));
        has_room
    }

    /// For events that a stranger can cause at will: repeats become one event with a `count`.
    pub fn summarise(&self, mut event: ReportedEvent) {
        let summaries = &mut self.0.lock().summaries;
        if summaries.len() >= MAX_SUMMARIES && !summaries.contains_key(&event) {
            event = ReportedEvent { action: event.action, ..ReportedEvent::default() };
        }
        *summaries.entry(event).or_default() += 1;
    }

    /// Sends everything, summaries included.
    pub async fn flush(&self, link: &Link, metrics: &Metrics) {
        if link.outage().is_none() {
            let Waiting { events, summaries, .. } = &mut *self.0.lock();
            if events.len() < MAX_WAITING_EVENTS {
                events.extend(summaries.drain().map(|(mut event, count)| {
                    event.metadata.insert("count".to_owned(), count.to_string());
                    event
                }));
            }
        }
        self.send(link, metrics).await;
    }

    async fn send(&self, link: &Link, metrics: &Metrics) {
        while link.outage().is_none()
            && let Some(report) = self.take()
        {
            match link.call::<()>(REPORT, &report).await {
                Ok(()) => {}
                Err(LinkError::Refused(status, reason)) if matches!(status.as_u16(), 400 | 403 | 413 | 422) => {
                    tracing::error!(%status, reason, "the operator will never take this report, so it is dropped");
                    metrics.events_dropped.inc_by(report.events.len() as u64);
                }
                // An outage or a rate limit passes, so the next round tries again.
                Err(_) => return self.put_back(report),
            }
        }
    }

    fn take(&self) -> Option<Report> {
        let Waiting { used, events, .. } = &mut *self.0.lock();
        let report = Report {
            used: used.extract_if(|_| true).take(Report::MAX_USED).collect(),
            events: events.drain(..events.len().min(EVENTS_PER_REPORT)).collect(),
        };
        used.shrink_to_fit();
        (!report.used.is_empty() || !report.events.is_empty()).then_some(report)
    }

    fn put_back(&self, report: Report) {
        let Waiting { used, events, .. } = &mut *self.0.lock();
        used.extend(report.used);
        report.events.into_iter().rev().for_each(|event| events.push_front(event));
    }
}
