//! The identity providers at which people sign in.

use serde::{Deserialize, Serialize};

pub(crate) const GITHUB: &str = "https://github.com";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProviderKind {
    #[serde(alias = "github")]
    GitHub,
    #[serde(alias = "gitea")]
    Gitea,
    #[default]
    #[serde(rename = "OIDC", alias = "oidc")]
    Oidc,
}

/// A provider as its resource declares it, with the same field names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ProviderDeclaration {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: ProviderKind,
    pub display_name: Option<String>,
    pub enabled: bool,
    /// The issuer, or a forge's base address. Absent: github.com.
    pub url: Option<String>,
    #[serde(rename = "clientID")]
    pub client_id: String,
    /// Replace the adapter's own, if there are any.
    pub scopes: Vec<String>,
    /// PEM certificates to trust beside the public roots.
    pub ca_bundle: Option<String>,
    pub claims: ClaimNames,
    /// Take every email as verified, whatever the provider says.
    pub trust_email: bool,
    pub sign_up: Option<SignUp>,
    /// Signing out here also signs out at the provider.
    pub end_session: bool,
    /// Whether to send `prompt=consent`. Absent: where a refresh token needs it.
    pub prompt_consent: Option<bool>,
    /// Helm, Argo CD or Flux, if one of them would undo an edit.
    pub managed_by: Option<String>,
}

/// The OIDC claims to read in place of the standard ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ClaimNames {
    pub login: Option<String>,
    pub email: Option<String>,
    pub name: Option<String>,
    pub groups: Option<String>,
}

/// Who becomes a Member by signing in: anyone whom one of these admits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct SignUp {
    pub groups: Vec<String>,
    pub email_domains: Vec<String>,
    pub anyone: bool,
    pub community: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Provider {
    pub declared: ProviderDeclaration,
    /// Why it was not ready when it was last checked.
    pub fault: Option<String>,
    pub(crate) sealed_secret: String,
}

/// The rechecks at one provider that get no answer.
#[derive(Clone, Debug, PartialEq)]
pub struct FailingRechecks {
    pub provider: String,
    pub people: i64,
    /// That of one of them.
    pub cause: String,
}

impl std::ops::Deref for Provider {
    type Target = ProviderDeclaration;

    fn deref(&self) -> &ProviderDeclaration {
        &self.declared
    }
}

impl ProviderDeclaration {
    /// What people are shown.
    pub fn title(&self) -> &str {
        self.display_name.as_deref().unwrap_or(match (self.kind, self.name.as_str()) {
            (ProviderKind::GitHub, "github") => "GitHub",
            (ProviderKind::Gitea, "gitea") => "Gitea",
            (_, name) => name,
        })
    }

    /// With a subject, it identifies a person. An OIDC issuer is compared to the letter, so it keeps its slash.
    pub(crate) fn issuer(&self) -> &str {
        match (self.kind, self.url.as_deref().map(str::trim)) {
            (ProviderKind::Oidc, url) => url.unwrap_or_default(),
            (ProviderKind::GitHub, None) => GITHUB,
            (_, url) => url.unwrap_or_default().trim_end_matches('/'),
        }
    }
}

/// A provider's target in the audit log. It is also the associated data of its sealed client secret.
pub(crate) fn provider_target(name: &str) -> String {
    format!("provider/{name}")
}
