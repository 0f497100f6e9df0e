//! Ends the streams that have lost access, and those whose response is overdue.

use std::sync::Arc;

use super::{Stream, StreamHandle, Streams};
use crate::gate::CurrentGate;
use crate::grants::Grants;
use crate::link::Reports;
use crate::refusal::Refusal;
use crate::util::clock;
use crate::util::metrics::Metrics;

pub struct Revalidator {
    pub gate: Arc<CurrentGate>,
    pub grants: Arc<Grants>,
    pub reports: Arc<Reports>,
    pub metrics: Arc<Metrics>,
}

impl Revalidator {
    /// Authorizes again each stream whose Gate or grant is no longer the one that it was allowed on.
    pub fn sweep(self: &Arc<Self>, streams: &Arc<Streams>) {
        let (gate, trusted) = (self.gate.get(), self.grants.is_trusted());
        let (now, millis) = (clock::unix_seconds(), clock::millis());
        let mut outdated = Vec::new();
        for (key, stream) in streams.0.lock().iter_mut().filter(|(_, stream)| stream.ended.is_none()) {
            if let Some(entry) = &stream.entry {
                self.reports.record_use(entry, now);
            }
            let is_up_to_date = gate.as_ref().is_some_and(|gate| Arc::ptr_eq(gate, &stream.gate))
                && stream.entry.as_ref().is_none_or(|entry| trusted && entry.is_current(now));
            if stream.response_deadline < millis {
                self.end(stream, Refusal::GatewayTimeout);
            } else if !is_up_to_date && !stream.revalidating {
                stream.revalidating = true;
                stream.handles += 1;
                outdated.push(StreamHandle { streams: streams.clone(), key });
            }
        }
        // Outside the lock, since dropping a handle takes it.
        for handle in outdated {
            let revalidator = self.clone();
            tokio::spawn(async move {
                if let Err(refusal) = revalidator.revalidate(&handle).await {
                    revalidator.end(&mut handle.stream(), refusal);
                }
                handle.stream().revalidating = false;
            });
        }
    }

    async fn revalidate(&self, handle: &StreamHandle) -> Result<(), Refusal> {
        let gate = self.gate.get().ok_or(Refusal::GateClosed)?;
        let (earlier, now) = (handle.entry(), clock::unix_seconds());
        let verdict = match &earlier {
            Some(entry) if entry.is_revoked() => Some(Err(Refusal::InvalidCredential)),
            Some(entry) if self.grants.is_still_valid(entry, now) => Some(Ok(entry.clone())),
            Some(entry) => Some(self.grants.resolve_again(&gate, entry, now).await),
            None => None,
        };
        let mut stream = handle.stream();
        let was_refreshed_meanwhile = stream.entry.as_ref().map(Arc::as_ptr) != earlier.as_ref().map(Arc::as_ptr);
        if !was_refreshed_meanwhile {
            let entry = verdict.transpose()?;
            stream.recheck_address(&gate);
            stream.decide(&gate, entry.as_deref())?;
            (stream.gate, stream.entry) = (gate, entry);
        }
        Ok(())
    }

    fn end(&self, stream: &mut Stream, refusal: Refusal) {
        self.metrics.stream_ended(refusal.code());
        stream.end(refusal);
    }
}
