//! Access requests, and who can reach a Gate.

use jiff::Timestamp;
use reqwest::{Method, RequestBuilder};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Client, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AccessPolicy {
    pub name: String,
    pub group: String,
    pub max_duration: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AccessRequest {
    pub name: String,
    pub uid: String,
    pub member: String,
    pub policy: String,
    pub group: Option<String>,
    pub duration: String,
    pub reason: String,
    /// `Pending`, `Active`, `Denied`, `Refused`, `Expired` or `Ended`.
    pub phase: String,
    /// Why it has finished.
    pub cause: Option<String>,
    pub created_at: Timestamp,
    pub decided_by: Option<String>,
    pub expires_at: Option<Timestamp>,
    pub may_decide: bool,
}

/// One way for someone to reach one route.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Reach {
    pub gate: String,
    /// Its position in the Gate's `routes`. Absent for the requests that match none.
    pub route: Option<usize>,
    pub path: String,
    pub methods: Vec<String>,
    /// Absent where anyone gets in.
    pub member: Option<String>,
    pub email: Option<String>,
    pub community: Option<String>,
    pub why: Vec<String>,
    pub until: Option<Timestamp>,
    pub credentials: Vec<String>,
    pub scopes: Vec<String>,
    pub limited_to_networks: bool,
    pub tools: Option<Vec<String>>,
}

impl Client {
    /// Those that the caller is eligible for.
    pub async fn access_policies(&self) -> Result<Vec<AccessPolicy>> {
        self.call(self.request(Method::GET, &["api", "access", "policies"])).await
    }

    /// The caller's own, those that they approve, and for an admin all.
    pub async fn access_requests(&self) -> Result<Vec<AccessRequest>> {
        self.call(self.request(Method::GET, &["api", "access", "requests"])).await
    }

    pub async fn access_request(&self, name: &str) -> Result<AccessRequest> {
        self.call(self.request(Method::GET, &["api", "access", "requests", name])).await
    }

    /// `duration` is such as `30m` or `1h`.
    pub async fn request_access(&self, policy: &str, duration: &str, reason: &str) -> Result<AccessRequest> {
        let asked = json!({"policy": policy, "duration": duration, "reason": reason});
        self.call(self.request(Method::POST, &["api", "access", "requests"]).json(&asked)).await
    }

    /// With a `uid`, a request that has replaced that one is refused.
    pub async fn approve_access_request(&self, name: &str, uid: Option<&str>) -> Result<AccessRequest> {
        self.call(self.act_on_access_request(name, "approve").json(&json!({"uid": uid}))).await
    }

    pub async fn deny_access_request(&self, name: &str) -> Result<AccessRequest> {
        self.call(self.act_on_access_request(name, "deny")).await
    }

    /// Withdraws a pending request, or ends an active one early.
    pub async fn end_access_request(&self, name: &str) -> Result<AccessRequest> {
        self.call(self.act_on_access_request(name, "end")).await
    }

    /// `gate` is `namespace/name`. With a method and a path, only for that request.
    pub async fn who_can(&self, gate: &str, request: Option<(&str, &str)>) -> Result<Vec<Reach>> {
        self.call(self.ask_who_can(gate, request)).await
    }

    /// The same as a CSV file, which `write` gets piece by piece.
    pub async fn export_who_can(
        &self,
        gate: &str,
        request: Option<(&str, &str)>,
        write: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.download(self.ask_who_can(gate, request).query(&[("format", "csv")]), write).await
    }

    fn act_on_access_request(&self, name: &str, action: &str) -> RequestBuilder {
        self.request(Method::POST, &["api", "access", "requests", name, action])
    }

    fn ask_who_can(&self, gate: &str, request: Option<(&str, &str)>) -> RequestBuilder {
        let (namespace, name) = gate.split_once('/').unwrap_or(("default", gate));
        let (method, path) = request.unzip();
        let asked = self.request(Method::GET, &["api", "admin", "gates", namespace, name, "who-can"]);
        asked.query(&[("method", method.unwrap_or_default()), ("path", path.unwrap_or_default())])
    }
}
