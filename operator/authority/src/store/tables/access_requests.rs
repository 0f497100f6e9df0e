//! AccessRequests. A row that cannot be read counts as absent, and so gives nothing.

use jiff::Timestamp;

use crate::model::{AccessPhase, AccessRequest, Result};
use crate::store::Tx;
use crate::store::db::Db;
use crate::store::statement::{Json, Statement};

stored_by_name!(AccessPhase);

impl Db {
    pub async fn access_request(&mut self, name: &str) -> Result<Option<AccessRequest>> {
        Ok(self.read_access_requests(sql!("SELECT request FROM access_requests WHERE name = $1", name)).await?.pop())
    }

    pub async fn access_requests(&mut self) -> Result<Vec<AccessRequest>> {
        self.read_access_requests(sql!("SELECT request FROM access_requests")).await
    }

    /// Those that are pending or active.
    pub async fn open_access_requests_of_member(&mut self, member_id: &str) -> Result<Vec<AccessRequest>> {
        let select = "SELECT request FROM access_requests WHERE member_id = $1 AND phase IN ('Pending', 'Active')";
        self.read_access_requests(sql!(select, member_id)).await
    }

    /// Those that are pending or active.
    pub async fn open_access_requests_of_policy(&mut self, policy: &str) -> Result<Vec<AccessRequest>> {
        let select = "SELECT request FROM access_requests WHERE policy = $1 AND phase IN ('Pending', 'Active')";
        self.read_access_requests(sql!(select, policy)).await
    }

    pub async fn access_request_names(&mut self) -> Result<Vec<String>> {
        self.all(sql!("SELECT name FROM access_requests")).await?.iter().map(|row| row.get("name")).collect()
    }

    pub async fn count_access_requests(&mut self) -> Result<i64> {
        self.one(sql!("SELECT COUNT(*) AS held FROM access_requests")).await?.get("held")
    }

    /// The one that the webhook has longest been due to be told of.
    pub async fn next_access_notification(&mut self) -> Result<Option<AccessRequest>> {
        let select = "SELECT request FROM access_requests WHERE phase = 'Pending' AND notify_at <= $1 ORDER BY notify_at LIMIT 1";
        Ok(self.read_access_requests(sql!(select, self.now)).await?.pop())
    }

    async fn read_access_requests(&mut self, select: Statement) -> Result<Vec<AccessRequest>> {
        Ok(self.all(select).await?.iter().filter_map(|row| row.json("request").ok()).collect())
    }
}

impl Tx {
    pub async fn upsert_access_request(&mut self, request: &AccessRequest) -> Result<()> {
        let upsert = "INSERT INTO access_requests (name, request, member_id, policy, phase, notify_at) \
                      VALUES ($1, $2, $3, $4, $5, $6) \
                      ON CONFLICT (name) DO UPDATE SET request = $2, member_id = $3, policy = $4, phase = $5";
        let AccessRequest { name, member_id, phase, created_at, .. } = request;
        self.run(sql!(upsert, name, Json(request), member_id, request.policy, phase, created_at)).await.map(drop)
    }

    pub async fn set_access_notification(&mut self, name: &str, at: Option<Timestamp>) -> Result<()> {
        self.run(sql!("UPDATE access_requests SET notify_at = $1 WHERE name = $2", at, name)).await.map(drop)
    }

    pub async fn delete_access_request(&mut self, name: &str) -> Result<()> {
        self.run(sql!("DELETE FROM access_requests WHERE name = $1", name)).await.map(drop)
    }
}
