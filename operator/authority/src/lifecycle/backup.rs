//! Backup and restore.

use std::io::{BufRead, Write};

use crate::authority::Authority;
use crate::model::secret::random_id;
use crate::model::{Actor, AuditEvent, Result};
use crate::store::EPOCH;

impl Authority {
    /// Writes the database as it is at one moment, without holding up those who use it. Returns the number of rows.
    pub async fn backup(&self, output: impl Write) -> Result<u64> {
        self.store.export(output).await
    }

    /// Replaces everything in the database, or on any error nothing. One that holds credentials needs `replace`.
    pub async fn restore(&self, input: impl BufRead, replace: bool) -> Result<u64> {
        let (mut tx, restored) = self.store.import(input, replace).await?;
        tx.set_installation_value(EPOCH, &random_id()).await?;
        tx.audit(&Actor::SYSTEM, AuditEvent::new("backup.restored", "installation").with("rows", restored)).await?;
        tx.commit().await?;
        Ok(restored)
    }
}
