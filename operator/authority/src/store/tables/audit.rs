//! The audit log.

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::model::{AuditFilter, AuditRecord, Result};
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::{Json, Param, Statement, Value};
use crate::store::{BATCH, Tx};

const DEFAULT_PAGE: i64 = 100;
const MAX_PAGE: i64 = 1000;

/// A record to append, already cut to the allowed size.
pub(crate) struct NewAuditRecord<'a> {
    pub action: &'a str,
    pub actor: Option<&'a str>,
    pub target: Option<&'a str>,
    pub community: Option<&'a str>,
    pub address: Option<&'a str>,
    pub metadata: BTreeMap<&'a str, &'a str>,
    /// The bytes that it counts for against a quota, without its source.
    pub size: usize,
}

pub(crate) struct AuditAccount {
    pub name: String,
    /// All the bytes that it has written, including those of records since deleted.
    pub written: i64,
}

impl Db {
    pub async fn audit_records(&mut self, filter: &AuditFilter) -> Result<Vec<AuditRecord>> {
        let criteria = [
            ("actor = ?", filter.actor.value()),
            ("(action = ? OR substr(action, 1, length(?) + 1) = ? || '.')", filter.action.value()),
            ("target = ?", filter.target.value()),
            ("community = ?", filter.community.value()),
            ("source = ?", filter.source.value()),
            ("at >= ?", filter.since.value()),
            ("at < ?", filter.until.value()),
            ("seq > ?", filter.after.value()),
            ("seq < ?", filter.before.value()),
        ];
        let mut params = vec![filter.limit.unwrap_or(DEFAULT_PAGE).clamp(1, MAX_PAGE).value()];
        let mut conditions = String::new();
        for (condition, value) in criteria.into_iter().filter(|(_, value)| is_given(value)) {
            params.push(value);
            let placeholder = format!("${}", params.len());
            conditions += &format!(" AND {}", condition.replace('?', &placeholder));
        }
        let order = if filter.after.is_some() { "ASC" } else { "DESC" };
        let text = format!("SELECT * FROM audit WHERE 1 = 1{conditions} ORDER BY seq {order} LIMIT $1").into();
        self.all(Statement { text, params }).await?.iter().map(read_record).collect()
    }

    /// The accounts that have written since `since`, and more than `bytes` in all.
    pub async fn audit_accounts_over(&mut self, bytes: i64, since: Timestamp) -> Result<Vec<AuditAccount>> {
        let select = "SELECT account, MAX(running_size) AS written FROM audit WHERE at > $1 AND account IS NOT NULL \
                      GROUP BY account HAVING MAX(running_size) > $2";
        let rows = self.all(sql!(select, since, bytes)).await?;
        rows.iter().map(|row| Ok(AuditAccount { name: row.get("account")?, written: row.get("written")? })).collect()
    }
}

impl Tx {
    pub async fn append_audit(
        &mut self,
        source: &str,
        account: Option<&str>,
        record: &NewAuditRecord<'_>,
    ) -> Result<()> {
        let append = sql!(
            "INSERT INTO audit (seq, at, source, actor, action, target, community, address, metadata, account, running_size) \
             SELECT COALESCE(MAX(seq), 0) + 1, $1, $2, $3, $4, $5, $6, $7, $8, $9, \
             (SELECT COALESCE(MAX(running_size), 0) + $10 FROM audit WHERE account = $9) FROM audit",
            self.now,
            source,
            record.actor,
            record.action,
            record.target,
            record.community,
            record.address,
            Json(&record.metadata),
            account,
            (record.size + source.len()) as i64
        );
        self.run(append).await.map(drop)
    }

    /// Deletes a batch of the records within an account's first `bytes`.
    pub async fn delete_oldest_audit_records(&mut self, account: &str, bytes: i64) -> Result<usize> {
        let delete = "DELETE FROM audit WHERE seq IN \
                      (SELECT seq FROM audit WHERE account = $1 AND running_size < $2 ORDER BY running_size LIMIT $3)";
        Ok(self.run(sql!(delete, account, bytes, BATCH)).await? as usize)
    }

    /// Deletes a batch of those older than `before`. The newest stays, to continue the numbering.
    pub async fn prune_audit(&mut self, before: Timestamp) -> Result<usize> {
        let prune = "DELETE FROM audit WHERE seq IN (SELECT seq FROM audit ORDER BY seq LIMIT $2) \
                     AND at < $1 AND seq < (SELECT MAX(seq) FROM audit)";
        Ok(self.run(sql!(prune, before, BATCH)).await? as usize)
    }
}

fn is_given(value: &Value) -> bool {
    match value {
        Value::Integer(integer) => integer.is_some(),
        Value::Text(text) => text.as_ref().is_some_and(|text| !text.is_empty()),
    }
}

fn read_record(row: &Row) -> Result<AuditRecord> {
    Ok(AuditRecord {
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
