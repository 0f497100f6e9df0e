use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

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
    pub(crate) action: &'static str,
    pub(crate) target: String,
    pub(crate) community: Option<String>,
    pub(crate) metadata: BTreeMap<String, String>,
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
