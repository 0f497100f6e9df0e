//! Communities, their members and their invites.

use jiff::Timestamp;
use reqwest::Method;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Client, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Community {
    pub id: String,
    pub name: String,
    pub display_name: Option<String>,
    pub owners_manage: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NewCommunity {
    /// Absent: made from `display_name`.
    pub name: Option<String>,
    pub display_name: String,
    pub owners_manage: bool,
}

/// What is absent stays as it is.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CommunityChange {
    /// Empty text removes it.
    pub display_name: Option<String>,
    pub owners_manage: Option<bool>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CommunityMember {
    pub name: String,
    pub display_name: Option<String>,
    pub email: Option<String>,
    /// In the community.
    pub role: String,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Invite {
    pub name: String,
    pub community: String,
    pub role: String,
    /// `Open`, `Expired`, `UsedUp` or `Revoked`.
    pub phase: String,
    pub uses: u64,
    pub max_uses: Option<u32>,
    pub expires_at: Option<Timestamp>,
    /// Absent from a list.
    pub link: Option<SecretString>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NewInvite {
    pub community: String,
    /// Absent: `member`.
    pub role: Option<String>,
    pub max_uses: Option<u32>,
    /// Such as `12h` or `7d`. Absent: until it is revoked.
    pub ttl: Option<String>,
}

impl Client {
    /// Those that the caller manages.
    pub async fn communities(&self) -> Result<Vec<Community>> {
        self.call(self.request(Method::GET, &["api", "communities"])).await
    }

    pub async fn community(&self, name: &str) -> Result<Community> {
        self.call(self.request(Method::GET, &["api", "communities", name])).await
    }

    pub async fn create_community(&self, new: &NewCommunity) -> Result<Community> {
        self.call(self.request(Method::POST, &["api", "communities"]).json(new)).await
    }

    pub async fn change_community(&self, name: &str, change: &CommunityChange) -> Result<Community> {
        self.call(self.request(Method::PATCH, &["api", "communities", name]).json(change)).await
    }

    pub async fn delete_community(&self, name: &str) -> Result<()> {
        self.send(self.request(Method::DELETE, &["api", "communities", name])).await.map(drop)
    }

    pub async fn community_members(&self, community: &str) -> Result<Vec<CommunityMember>> {
        self.call(self.request(Method::GET, &["api", "communities", community, "members"])).await
    }

    pub async fn set_community_role(&self, community: &str, member: &str, role: &str) -> Result<()> {
        let request = self.request(Method::PUT, &["api", "communities", community, "members", member]);
        self.send(request.json(&json!({"role": role}))).await.map(drop)
    }

    pub async fn remove_community_member(&self, community: &str, member: &str) -> Result<()> {
        self.send(self.request(Method::DELETE, &["api", "communities", community, "members", member])).await.map(drop)
    }

    /// Those of the communities that the caller manages.
    pub async fn invites(&self) -> Result<Vec<Invite>> {
        self.call(self.request(Method::GET, &["api", "invites"])).await
    }

    pub async fn invite(&self, name: &str) -> Result<Invite> {
        self.call(self.request(Method::GET, &["api", "invites", name])).await
    }

    pub async fn create_invite(&self, new: &NewInvite) -> Result<Invite> {
        self.call(self.request(Method::POST, &["api", "invites"]).json(new)).await
    }

    pub async fn revoke_invite(&self, name: &str) -> Result<()> {
        self.send(self.request(Method::DELETE, &["api", "invites", name])).await.map(drop)
    }
}
