//! Appends to the audit log, within bounds on each record and on each account.

mod quota;
mod usage;

use std::collections::BTreeMap;

use wicket_link::protocol::ReportedEvent;

pub(crate) use quota::{NATS_ACCOUNT, account_of_reports, enforce_audit_quotas};
pub(crate) use usage::Usage;

use self::quota::account_of;
use crate::model::names::truncate;
use crate::model::{Actor, AuditEvent, Result};
use crate::store::{NewAuditRecord, Tx};

/// The source of every event that Wicket's operator saw for itself.
const OWN_SOURCE: &str = "wicket";
const MAX_METADATA: usize = 32;
/// As JSON, in which a control character takes six bytes. The most plain text that is allowed fits.
const MAX_METADATA_BYTES: usize = 33 * 1024;
/// About what a record's numbers and index entries take.
const ROW_OVERHEAD: usize = 128;

impl Tx {
    pub(crate) async fn audit(&mut self, actor: &Actor, event: AuditEvent) -> Result<()> {
        let event = ReportedEvent {
            from_application: false,
            action: event.action.to_owned(),
            actor: actor.name.as_deref().map(str::to_owned),
            target: Some(event.target),
            community: event.community,
            address: actor.address.map(|address| address.to_string()),
            metadata: event.metadata,
        };
        let account = account_of(&event);
        self.append_audit(OWN_SOURCE, account.as_deref(), &bounded_record(&event)).await
    }
}

/// Cuts an event to what a record may hold.
pub(crate) fn bounded_record(event: &ReportedEvent) -> NewAuditRecord<'_> {
    let mut metadata = BTreeMap::new();
    let mut size = 0;
    for (name, value) in event.metadata.iter().take(MAX_METADATA) {
        let name = truncate(name);
        let value = truncate(value);
        let entry_size = serde_json::json!([name, value]).to_string().len();
        if size + entry_size <= MAX_METADATA_BYTES {
            metadata.insert(name, value);
            size += entry_size;
        }
    }
    let action = truncate(&event.action);
    let texts =
        [&event.actor, &event.target, &event.community, &event.address].map(|text| text.as_deref().map(truncate));
    size += ROW_OVERHEAD + action.len() + texts.iter().flatten().map(|text| text.len()).sum::<usize>();
    let [actor, target, community, address] = texts;
    NewAuditRecord { action, actor, target, community, address, metadata, size }
}
