//! Writing to the audit log, and reading it.

use wicket_link::GateKey;
use wicket_link::protocol::ReportedEvent;

use super::Authority;
use crate::audit::{NATS_ACCOUNT, account_of_reports, bounded_record};
use crate::model::clock::MINUTE;
use crate::model::names::truncate;
use crate::model::{Actor, AuditEvent, AuditFilter, AuditRecord, Caller, Error, Limit, Result};
use crate::store::NewAuditRecord;

// These count each record as one for every KiB that it has begun.
const GATE_REPORTS: Limit = Limit { name: "gate-reports", attempts: 12_000, per: MINUTE };
const NAMESPACE_REPORTS: Limit = Limit { name: "namespace-reports", attempts: 60_000, per: MINUTE };
const NATS_EVENTS: Limit = Limit { name: "nats-events", attempts: 60_000, per: MINUTE };

impl Authority {
    /// Records something that changed no row, such as a failure or a write to a resource.
    pub async fn record(&self, actor: &Actor, event: AuditEvent) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.audit(actor, event).await?;
        tx.commit().await
    }

    /// A pod is trusted no more than its namespace, so its events carry the Gate as their source.
    pub async fn record_from_gate(&self, gate: &GateKey, events: &[ReportedEvent]) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let records: Vec<_> = events.iter().map(bounded_record).collect();
        let amount = records.iter().map(kibibytes).sum();
        let mut tx = self.store.write_with_low_priority().await?;
        match tx.gate_rules(gate).await {
            Err(Error::NotFound(reason)) => return Err(Error::Forbidden(reason)),
            other => other?,
        };
        tx.consume_limit(GATE_REPORTS, &gate.to_string(), amount).await?;
        tx.consume_limit(NAMESPACE_REPORTS, &gate.namespace, amount).await?;
        let account = account_of_reports(&gate.namespace);
        for (event, record) in events.iter().zip(&records) {
            let reporter = if event.from_application { "application" } else { "sidecar" };
            tx.append_audit(&format!("{reporter}:{gate}"), Some(&account), record).await?;
        }
        tx.commit().await
    }

    pub async fn record_from_nats(&self, subject: &str, event: &ReportedEvent) -> Result<()> {
        let record = bounded_record(event);
        let mut tx = self.store.write_with_low_priority().await?;
        tx.consume_limit(NATS_EVENTS, "", kibibytes(&record)).await?;
        tx.append_audit(&format!("nats:{}", truncate(subject)), Some(NATS_ACCOUNT), &record).await?;
        tx.commit().await
    }

    pub async fn audit_log(&self, caller: &Caller, filter: &AuditFilter) -> Result<Vec<AuditRecord>> {
        caller.require_manager()?;
        self.store.read()?.audit_records(filter).await
    }
}

fn kibibytes(record: &NewAuditRecord<'_>) -> i64 {
    record.size.div_ceil(1024) as i64
}
