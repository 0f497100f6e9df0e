use std::time::Duration;

use jiff::Timestamp;
use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::{Client, Error, Result};

const SLOW_DOWN_BY: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct DeviceAuthorization {
    pub device_code: SecretString,
    pub user_code: String,
    pub verification_uri_complete: String,
    /// Seconds.
    pub expires_in: u64,
    /// Seconds between polls.
    pub interval: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Enrollment {
    #[serde(rename = "user_code")]
    pub user_code: String,
    /// Absent until the operator has seen the request, and from a server of version 0.1.
    pub uid: Option<String>,
    pub label: Option<String>,
    pub phase: String,
    pub scopes: Vec<String>,
    pub gates: Vec<String>,
    #[serde(rename = "sourceIP")]
    pub source_ip: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Approval {
    #[serde(rename = "user_code")]
    pub user_code: String,
    pub member: String,
    pub create_member: Option<CreateMember>,
    /// Some of those that the device asked for. Absent: all of them.
    pub scopes: Option<Vec<String>>,
    pub gates: Vec<String>,
    pub community: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct CreateMember {
    pub role: String,
}

impl Client {
    pub async fn start_enrollment(&self, label: &str, scopes: &[String]) -> Result<DeviceAuthorization> {
        let form = [("client_id", "wicket-cli"), ("label", label), ("scope", &scopes.join(" "))];
        self.call(self.request(Method::POST, &["enroll"]).form(&form)).await
    }

    /// Polls until the request is decided or expires. It rides out an outage, telling `on_retry` of each failure.
    pub async fn await_enrollment(
        &self,
        started: &DeviceAuthorization,
        mut on_retry: impl FnMut(&Error),
    ) -> Result<SecretString> {
        #[derive(Deserialize)]
        struct Collected {
            access_token: SecretString,
        }
        let (began, lifetime) = (Instant::now(), Duration::from_secs(started.expires_in));
        let mut interval = Duration::from_secs(started.interval.clamp(1, 60));
        let mut wait = interval;
        loop {
            sleep(wait).await;
            let form = [("device_code", started.device_code.expose_secret())];
            let error = match self.call::<Collected>(self.request(Method::POST, &["enroll", "poll"]).form(&form)).await
            {
                Ok(collected) => return Ok(collected.access_token),
                Err(error) => error,
            };
            wait = match error.code() {
                Some("authorization_pending") => interval,
                Some("slow_down") => {
                    interval += SLOW_DOWN_BY;
                    interval
                }
                _ if error.is_transient() && began.elapsed() < lifetime => {
                    on_retry(&error);
                    (wait * 2).min(LONGEST_BACKOFF).max(interval)
                }
                _ => return Err(error),
            };
        }
    }

    /// Ends a request that this device started, so that nobody can approve it. A server of version 0.1 answers 404.
    pub async fn withdraw_enrollment(&self, started: &DeviceAuthorization) -> Result<()> {
        let form = [("device_code", started.device_code.expose_secret())];
        self.send(self.request(Method::POST, &["enroll", "withdraw"]).form(&form)).await.map(drop)
    }

    pub async fn pending_enrollments(&self) -> Result<Vec<Enrollment>> {
        self.call(self.request(Method::GET, &["enroll", "pending"])).await
    }

    pub async fn approve_enrollment(&self, approval: &Approval) -> Result<Enrollment> {
        self.call(self.request(Method::POST, &["enroll", "approve"]).json(approval)).await
    }

    /// Approves only the request that has this [`Enrollment::uid`].
    pub async fn approve_enrollment_by_uid(&self, approval: &Approval, uid: &str) -> Result<Enrollment> {
        #[derive(Serialize)]
        struct Pinned<'a> {
            #[serde(flatten)]
            approval: &'a Approval,
            uid: &'a str,
        }
        self.call(self.request(Method::POST, &["enroll", "approve"]).json(&Pinned { approval, uid })).await
    }

    pub async fn reject_enrollment(&self, user_code: &str) -> Result<Enrollment> {
        self.call(self.request(Method::POST, &["enroll", "reject"]).form(&[("user_code", user_code)])).await
    }
}
