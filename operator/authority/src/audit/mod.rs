mod quota;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::GateKey;
use wicket_link::protocol::ReportedEvent;

use crate::clock::MINUTE;
use crate::store::{Json, Param, Row, Tx, Value};
use crate::{Authority, Caller, Error, Limit, Result};

/// The source of every event that Wicket's operator saw for itself.
const OWN_SOURCE: &str = "wicket";
const MAX_TEXT: usize = 512;
const MAX_METADATA: usize = 32;
const MAX_PAGE: i64 = 1000;
/// As JSON, in which a control character takes six bytes. The most plain text that is allowed fits.
const MAX_METADATA_BYTES: usize = 33 * 1024;
/// About what a record's numbers and index entries take.
const ROW_OVERHEAD: usize = 128;

// These count each record as one for every KiB that it has begun.
const GATE_REPORTS: Limit = Limit { name: "gate-reports", attempts: 12_000, per: MINUTE };
const NAMESPACE_REPORTS: Limit = Limit { name: "namespace-reports", attempts: 60_000, per: MINUTE };
const NATS_EVENTS: Limit = Limit { name: "nats-events", attempts: 60_000, per: MINUTE };

/// Who did something, and from where.
#[derive(Clone, Debug)]
pub struct Actor {
    /// A Member's name, or the name that Kubernetes knows a user by.
    pub name: Option<Cow<'static, str>>,
    pub address: Option<IpAddr>,
}

impl Actor {
    /// Wicket itself. No Member's name has a colon.
    pub const SYSTEM: Self = Self { name: Some(Cow::Borrowed("system:wicket")), address: None };
    /// Whoever changed a resource. The cluster's own audit log knows who that was.
    pub const RESOURCE: Self = Self { name: Some(Cow::Borrowed("system:resource")), address: None };

    pub fn named(name: &str, address: Option<IpAddr>) -> Self {
        Self { name: Some(name.to_owned().into()), address }
    }

    pub fn anonymous(address: Option<IpAddr>) -> Self {
        Self { name: None, address }
    }
}

#[derive(Clone, Debug)]
pub struct AuditEvent {
    action: &'static str,
    target: String,
    community: Option<String>,
    metadata: BTreeMap<String, String>,
}

impl AuditEvent {
    /// `action` reads `noun.verbed`, and `target` `kind/name`.
    pub fn new(action: &'static str, target: impl Into<String>) -> Self {
        Self { action, target: target.into(), community: None, metadata: BTreeMap::new() }
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.metadata.insert(name.to_owned(), value.to_string());
        self
    }

    pub fn with_some(self, name: &str, value: Option<impl ToString>) -> Self {
        match value {
            Some(value) => self.with(name, value),
            None => self,
        }
    }

    pub fn in_community(mut self, community: Option<&str>) -> Self {
        self.community = community.map(str::to_owned);
        self
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct AuditRecord {
    /// Rises in the order of commits.
    pub id: i64,
    pub time: Timestamp,
    /// `wicket`, `sidecar:{gate}`, `application:{gate}` or `nats:{subject}`.
    pub source: String,
    pub actor: Option<String>,
    pub action: String,
    pub target: Option<String>,
    pub community: Option<String>,
    pub address: Option<String>,
    pub metadata: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AuditFilter {
    pub actor: Option<String>,
    /// An action, or the noun that starts several: `token` finds `token.created`.
    pub action: Option<String>,
    pub target: Option<String>,
    pub community: Option<String>,
    pub source: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Only records after this id, oldest first. Without it the newest come first.
    pub after: Option<i64>,
    /// Only records before this id.
    pub before: Option<i64>,
    /// 100 by default, and at most 1000.
    pub limit: Option<i64>,
}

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
        let account = quota::account_of(&event);
        self.append_audit(OWN_SOURCE, account.as_deref(), &Bounded::new(&event)).await
    }

    async fn append_audit(&mut self, source: &str, account: Option<&str>, event: &Bounded<'_>) -> Result<()> {
        let [actor, target, community, address] = event.texts;
        let append = sql!(
            "INSERT INTO audit (seq, at, source, actor, action, target, community, address, metadata, account, running_size) \
             SELECT COALESCE(MAX(seq), 0) + 1, $1, $2, $3, $4, $5, $6, $7, $8, $9, \
             (SELECT COALESCE(MAX(running_size), 0) + $10 FROM audit WHERE account = $9) FROM audit",
            self.now,
            source,
            actor,
            event.action,
            target,
            community,
            address,
            Json(&event.metadata),
            account,
            (event.size + source.len()) as i64
        );
        self.run(append).await.map(drop)
    }
}

/// An event, cut to what a record may hold.
struct Bounded<'a> {
    action: &'a str,
    /// The actor, target, community and address.
    texts: [Option<&'a str>; 4],
    metadata: BTreeMap<&'a str, &'a str>,
    size: usize,
}

impl<'a> Bounded<'a> {
    fn new(event: &'a ReportedEvent) -> Self {
        let (mut metadata, mut size) = (BTreeMap::new(), 0);
        for (name, value) in event.metadata.iter().take(MAX_METADATA) {
            let (name, value) = (clip(name), clip(value));
            let written = serde_json::json!([name, value]).to_string().len();
            if size + written <= MAX_METADATA_BYTES {
                metadata.insert(name, value);
                size += written;
            }
        }
        let action = clip(&event.action);
        let texts =
            [&event.actor, &event.target, &event.community, &event.address].map(|text| text.as_deref().map(clip));
        size += ROW_OVERHEAD + action.len() + texts.iter().flatten().map(|text| text.len()).sum::<usize>();
        Self { action, texts, metadata, size }
    }

    fn kibibytes(&self) -> i64 {
        self.size.div_ceil(1024) as i64
    }
}

impl Authority {
    /// Records something that changed no row, such as a failure or a write to a resource.
    pub async fn record(&self, actor: &Actor, event: AuditEvent) -> Result<()> {
        let mut tx = self.store.write().await?;
        tx.audit(actor, event).await?;
        tx.commit().await
    }

    /// A pod's word is only as good as its namespace, so its events carry the Gate as their source.
    pub async fn record_from_gate(&self, gate: &GateKey, events: &[ReportedEvent]) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let bounded: Vec<Bounded<'_>> = events.iter().map(Bounded::new).collect();
        let amount = bounded.iter().map(Bounded::kibibytes).sum();
        let mut tx = self.store.write().await?;
        match tx.gate_rules(gate).await {
            Err(Error::NotFound(reason)) => return Err(Error::Forbidden(reason)),
            other => other?,
        };
        tx.meter(GATE_REPORTS, &gate.to_string(), amount).await?;
        tx.meter(NAMESPACE_REPORTS, &gate.namespace, amount).await?;
        let account = quota::account_of_reports(&gate.namespace);
        for (event, bounded) in events.iter().zip(&bounded) {
            let speaker = if event.from_application { "application" } else { "sidecar" };
            tx.append_audit(&format!("{speaker}:{gate}"), Some(&account), bounded).await?;
        }
        tx.commit().await
    }

    pub async fn record_from_nats(&self, subject: &str, event: &ReportedEvent) -> Result<()> {
        let event = Bounded::new(event);
        let mut tx = self.store.write().await?;
        tx.meter(NATS_EVENTS, "", event.kibibytes()).await?;
        tx.append_audit(&format!("nats:{}", clip(subject)), Some(quota::NATS), &event).await?;
        tx.commit().await
    }

    pub async fn audit_log(&self, caller: &Caller, filter: &AuditFilter) -> Result<Vec<AuditRecord>> {
        caller.require_manager()?;
        let mut select = sql!("", filter.limit.unwrap_or(100).clamp(1, MAX_PAGE));
        let mut conditions = String::new();
        let mut require = |condition: &str, value: Value| {
            if matches!(&value, Value::Integer(Some(_)))
                || matches!(&value, Value::Text(Some(text)) if !text.is_empty())
            {
                select.params.push(value);
                conditions += &format!(" AND {}", condition.replace('?', &format!("${}", select.params.len())));
            }
        };
        require("actor = ?", filter.actor.value());
        require("(action = ? OR substr(action, 1, length(?) + 1) = ? || '.')", filter.action.value());
        require("target = ?", filter.target.value());
        require("community = ?", filter.community.value());
        require("source = ?", filter.source.value());
        require("at >= ?", filter.since.value());
        require("at < ?", filter.until.value());
        require("seq > ?", filter.after.value());
        require("seq < ?", filter.before.value());
        let order = if filter.after.is_some() { "ASC" } else { "DESC" };
        select.text = format!("SELECT * FROM audit WHERE 1 = 1{conditions} ORDER BY seq {order} LIMIT $1").into();
        self.store.read()?.all(select).await?.iter().map(AuditRecord::from_row).collect()
    }
}

impl AuditRecord {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("seq")?,
            time: row.get("at")?,
            source: row.get("source")?,
            actor: row.get("actor")?,
            action: row.get("action")?,
            target: row.get("target")?,
            community: row.get("community")?,
            address: row.get("address")?,
            metadata: row.json("metadata")?,
        })
    }
}

/// Bounds text that a stranger chose.
pub(crate) fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT)]
}
