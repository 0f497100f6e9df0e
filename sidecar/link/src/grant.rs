use std::fmt;

use serde::{Deserialize, Serialize};

use crate::CredentialKind;

/// The identity and the rights that the operator confirms for one credential at one Gate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Grant {
    /// The credential's id, which revocations and usage reports name. It is not secret.
    pub credential: String,
    pub kind: CredentialKind,
    pub member: Identity,
    /// Present exactly when the Gate lists communities.
    pub community: Option<CommunityRole>,
    pub scopes: Scopes,
    /// The one path that a webhook token opens.
    pub webhook_path: Option<String>,
    /// Unix seconds. Use may have extended a session since, so look it up again before refusing.
    pub expires_at: Option<u64>,
    /// Unix seconds. From then on the grant is still good, but should be fetched again in the background.
    pub refresh_at: u64,
    /// Identity headers for the application, already encoded.
    pub headers: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Identity {
    pub id: String,
    pub name: String,
    pub display_name: Option<String>,
    pub email: Option<String>,
    /// The role in the installation.
    pub role: Role,
    pub groups: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommunityRole {
    pub id: String,
    pub name: String,
    pub role: Role,
}

/// Ordered from the least privileged to the most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    #[default]
    Member,
    Admin,
    Owner,
}

impl Role {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.as_str())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scopes {
    /// A session, and what is derived from one, holds every scope.
    All,
    Only(Vec<String>),
}

impl Scopes {
    pub fn holds(&self, scope: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(held) => held.iter().any(|name| name == scope),
        }
    }
}

impl Grant {
    pub fn claims(&self) -> Claims<'_> {
        let Self { kind, member, community, scopes, webhook_path, .. } = self;
        Claims { kind: *kind, member, community, scopes, webhook_path }
    }

    pub fn role(&self) -> Role {
        self.claims().role()
    }
}

/// The parts of a [`Grant`] that the rules test.
#[derive(Clone, Copy, Debug)]
pub struct Claims<'a> {
    pub kind: CredentialKind,
    pub member: &'a Identity,
    pub community: &'a Option<CommunityRole>,
    pub scopes: &'a Scopes,
    pub webhook_path: &'a Option<String>,
}

impl Claims<'_> {
    /// The role that a route's `roles` and `X-User-Role` mean.
    pub fn role(self) -> Role {
        self.community.as_ref().map_or(self.member.role, |community| community.role)
    }
}
