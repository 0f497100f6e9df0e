use std::collections::BTreeMap;

use jiff::Timestamp;
use reqwest::Method;
use serde::{Deserialize, Serialize};

use crate::{Client, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AuditRecord {
    pub id: i64,
    pub time: Timestamp,
    pub source: String,
    pub actor: Option<String>,
    pub action: String,
    pub target: Option<String>,
    pub community: Option<String>,
    pub address: Option<String>,
    pub metadata: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, Serialize)]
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
    pub before: Option<i64>,
    /// A page has 100 by default, and at most 1000.
    pub limit: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AuditFormat {
    Csv,
    Json,
}

impl Client {
    pub async fn audit(&self, filter: &AuditFilter) -> Result<Vec<AuditRecord>> {
        self.call(self.request(Method::GET, &["api", "admin", "audit"]).query(filter)).await
    }

    /// Hands `write` a file of every record that matches, piece by piece.
    pub async fn export_audit(
        &self,
        filter: &AuditFilter,
        format: AuditFormat,
        write: impl FnMut(&[u8]),
    ) -> Result<()> {
        let request = self.request(Method::GET, &["api", "admin", "audit"]).query(filter).query(&[("format", format)]);
        self.download(request, write).await
    }
}
