//! The index from a ServiceAccount or an issuer to the Members who name it.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::model::{DeclaredWorkload, Result, WorkloadSelector};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::{Json, placeholders};

/// One Member's claim on some workloads.
pub(crate) struct WorkloadClaim {
    pub member_id: String,
    pub member_name: String,
    pub selector: WorkloadSelector,
}

/// The certificates that an entry trusts, beside the public roots.
pub(crate) enum CaBundle {
    NotNeeded,
    Pem(String),
    /// The entry names a Secret that could not be read.
    Missing,
}

impl Db {
    /// The claims on a ServiceAccount or an issuer, in order of the Members' names.
    pub async fn workload_claims(&mut self, origin: &str) -> Result<Vec<WorkloadClaim>> {
        // A program of format 1 drops `workloads` from a Member, and leaves these rows.
        let select = "SELECT w.member_id, m.name, w.selector FROM workloads w JOIN members m ON m.id = w.member_id \
             WHERE w.origin = $1 AND m.absent_since IS NULL AND m.declared LIKE '%\"workloads\":[%' \
             ORDER BY m.name, w.selector_id";
        let read = |row: &Row| -> Result<WorkloadClaim> {
            let selector = row.json("selector")?;
            Ok(WorkloadClaim { member_id: row.get("member_id")?, member_name: row.get("name")?, selector })
        };
        // A damaged row gives no access, and must not hold up a change to another Member.
        Ok(self.all(sql!(select, origin)).await?.iter().filter_map(|row| read(row).ok()).collect())
    }

    pub async fn workload_ca_bundle(&mut self, member_id: &str, selector: &WorkloadSelector) -> Result<CaBundle> {
        let select = "SELECT ca_bundle_ref, ca_bundle FROM workloads WHERE member_id = $1 AND selector_id = $2";
        let Some(row) = self.optional(sql!(select, member_id, selector.id())).await? else {
            return Ok(CaBundle::Missing);
        };
        Ok(match (row.get::<Option<String>>("ca_bundle_ref")?, row.get("ca_bundle")?) {
            (None, _) => CaBundle::NotNeeded,
            (Some(_), Some(pem)) => CaBundle::Pem(pem),
            (Some(_), None) => CaBundle::Missing,
        })
    }

    /// Whether every entry of the Member that names this Secret and key has these certificates.
    pub async fn has_workload_ca_bundle(
        &mut self,
        member_id: &str,
        reference: &str,
        pem: Option<&str>,
    ) -> Result<bool> {
        let select = "SELECT selector_id FROM workloads \
             WHERE member_id = $1 AND ca_bundle_ref = $2 AND COALESCE(ca_bundle, '') <> $3 LIMIT 1";
        Ok(self.optional(sql!(select, member_id, reference, pem.unwrap_or_default())).await?.is_none())
    }

    /// By the selector's id.
    pub async fn workloads_last_used(&mut self, member_id: &str) -> Result<HashMap<String, Timestamp>> {
        let select =
            "SELECT selector_id, last_used_at FROM workloads WHERE member_id = $1 AND last_used_at IS NOT NULL";
        let rows = self.all(sql!(select, member_id)).await?;
        rows.iter().map(|row| Ok((row.get("selector_id")?, row.get("last_used_at")?))).collect()
    }
}

impl Tx {
    /// An entry that stays keeps its last use, and its certificates if it still names the same Secret.
    pub async fn replace_workloads(&mut self, member_id: &str, entries: &[DeclaredWorkload]) -> Result<()> {
        let mut kept = vec![String::new()];
        for DeclaredWorkload { selector, ca_bundle_ref, .. } in entries {
            let upsert = "INSERT INTO workloads (member_id, selector_id, selector, origin, ca_bundle_ref) \
                 VALUES ($1, $2, $3, $4, $5) ON CONFLICT (member_id, selector_id) DO UPDATE SET \
                 selector = $3, origin = $4, ca_bundle_ref = $5, \
                 ca_bundle = CASE WHEN workloads.ca_bundle_ref = $5 THEN workloads.ca_bundle END";
            let id = selector.id();
            self.run(sql!(upsert, member_id, id, Json(selector), selector.origin(), ca_bundle_ref)).await?;
            kept.push(id);
        }
        let delete = format!(
            "DELETE FROM workloads WHERE member_id = $1 AND selector_id NOT IN ({})",
            placeholders(2, kept.len())
        );
        self.run(sql!(delete, member_id).with_all(&kept)).await.map(drop)
    }

    pub async fn set_workload_ca_bundle(&mut self, member_id: &str, reference: &str, pem: Option<&str>) -> Result<()> {
        let update = "UPDATE workloads SET ca_bundle = $3 WHERE member_id = $1 AND ca_bundle_ref = $2";
        self.run(sql!(update, member_id, reference, pem)).await.map(drop)
    }

    pub async fn set_workloads_last_used(&mut self, selector_ids: &[&str]) -> Result<()> {
        if selector_ids.is_empty() {
            return Ok(());
        }
        let listed = placeholders(2, selector_ids.len());
        let update = format!("UPDATE workloads SET last_used_at = $1 WHERE selector_id IN ({listed})");
        self.run(sql!(update, self.now).with_all(selector_ids)).await.map(drop)
    }
}
