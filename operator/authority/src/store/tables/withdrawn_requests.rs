//! EnrollmentRequests that were deleted while they waited. A row with an empty name stands for a whole namespace.

use jiff::Timestamp;

use crate::model::{RequestedAccess, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::row::Row;
use crate::store::statement::Json;

pub(crate) struct EarlierRequest {
    /// None if that is unknown, in which case any later request counts as asking for more.
    pub access: Option<RequestedAccess>,
}

impl Db {
    pub async fn withdrawn_request(&mut self, namespace: &str, name: &str) -> Result<Option<EarlierRequest>> {
        let select = sql!("SELECT asked FROM withdrawn_requests WHERE namespace = $1 AND name = $2", namespace, name);
        Ok(self.optional(select).await?.as_ref().map(read_earlier_request))
    }

    pub async fn count_withdrawn_requests(&mut self, namespace: &str) -> Result<i64> {
        let select = sql!("SELECT COUNT(*) AS kept FROM withdrawn_requests WHERE namespace = $1", namespace);
        self.one(select).await?.get("kept")
    }
}

impl Tx {
    pub async fn upsert_withdrawn_request(
        &mut self,
        namespace: &str,
        name: &str,
        access: Option<&RequestedAccess>,
        expires_at: Timestamp,
    ) -> Result<()> {
        let upsert = "INSERT INTO withdrawn_requests (namespace, name, asked, expires_at) VALUES ($1, $2, $3, $4) \
                      ON CONFLICT (namespace, name) DO UPDATE SET asked = $3, expires_at = $4";
        self.run(sql!(upsert, namespace, name, access.map(Json), expires_at)).await.map(drop)
    }

    pub async fn prune_withdrawn_requests(&mut self) -> Result<()> {
        self.run(sql!("DELETE FROM withdrawn_requests WHERE expires_at <= $1", self.now)).await.map(drop)
    }
}

pub(super) fn read_earlier_request(row: &Row) -> EarlierRequest {
    EarlierRequest { access: row.json("asked").ok() }
}
