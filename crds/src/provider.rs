use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{KeyRef, Status, formats};

/// Where the provider is, Wicket's client there, and who may sign up through it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, CustomResource, KubeSchema)]
#[kube(group = "wicket.auth", version = "v1alpha1", kind = "OAuthProvider", namespaced, category = "wicket")]
#[kube(
    doc = "A place where people sign in: GitHub, Gitea or any OpenID Connect issuer.",
    status = "OAuthProviderStatus",
    printcolumn(name = "Type", type_ = "string", json_path = ".spec.type"),
    printcolumn(name = "URL", type_ = "string", json_path = ".spec.url"),
    printcolumn(name = "Callback", type_ = "string", json_path = ".status.callbackURL", priority = 1),
    printcolumn(name = "Ready", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].status"#),
    printcolumn(name = "Reason", type_ = "string", json_path = r#".status.conditions[?(@.type=="Ready")].reason"#),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Rule::new("self.type == 'GitHub' || has(self.url)")
    .message("url is required for Gitea and OIDC"))]
#[x_kube(validation = Rule::new("self.type == 'OIDC' || !has(self.endSession) || !self.endSession")
    .message("endSession is only for OIDC"))]
pub struct OAuthProviderSpec {
    /// `GitHub` covers Enterprise Server, and `Gitea` covers Forgejo.
    #[serde(rename = "type")]
    pub type_: ProviderType,
    /// The name on the sign-in button.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 200))]
    pub display_name: Option<String>,
    /// Whether people can sign in with it.
    #[serde(default = "enabled")]
    pub enabled: bool,
    /// The issuer for OIDC; the base URL for Gitea and GitHub Enterprise Server. Absent: github.com.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Url>")]
    pub url: Option<String>,
    /// The client id that the provider gave Wicket.
    #[serde(rename = "clientID")]
    #[schemars(length(min = 1, max = 512))]
    pub client_id: String,
    /// The client secret.
    pub client_secret_ref: KeyRef,
    /// The scopes to ask for, in place of the usual ones for the type.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32), inner(length(min = 1, max = 256)))]
    pub scopes: Vec<String>,
    /// Certificates to trust for this provider, beside the public roots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_bundle_ref: Option<CaBundleRef>,
    /// The claims to read from an OIDC provider that does not use the usual names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claims: Option<Claims>,
    /// Take addresses as verified where the provider does not say. Only if its users cannot choose their own.
    #[serde(default)]
    pub trust_email: bool,
    /// Who becomes a Member by signing in. Absent: nobody.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_up: Option<SignUp>,
    /// Signing out of Wicket also signs out of an OIDC provider, at its `end_session_endpoint`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub end_session: bool,
    /// Whether a sign-in sends `prompt=consent`. Absent: only where a refresh token needs it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prompt_consent: Option<bool>,
}

fn enabled() -> bool {
    true
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ProviderType {
    GitHub,
    Gitea,
    #[serde(rename = "OIDC")]
    Oidc,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CaBundleRef {
    /// A Secret in this resource's namespace.
    #[schemars(with = "formats::Name")]
    pub name: String,
    /// The key that holds the certificates, as PEM.
    #[serde(default = "ca_key")]
    #[schemars(with = "formats::Key")]
    pub key: String,
}

fn ca_key() -> String {
    "ca.crt".to_owned()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Claims {
    /// In place of `preferred_username`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256))]
    pub login: Option<String>,
    /// In place of `email`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256))]
    pub email: Option<String>,
    /// In place of `name`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256))]
    pub name: Option<String>,
    /// In place of `groups`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256))]
    pub groups: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SignUp {
    /// People in any of these groups, as the provider names them: `acme`, `acme:sre`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 256)))]
    pub groups: Vec<String>,
    /// People with a verified address at any of these domains.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub email_domains: Vec<String>,
    /// Everyone with an account at the provider.
    #[serde(default)]
    pub anyone: bool,
    /// The Community that new Members join.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<formats::Name>")]
    pub community: Option<String>,
}

/// Whether people can sign in through the provider.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OAuthProviderStatus {
    #[serde(flatten)]
    pub common: Status,
    /// The redirect URL to register at the provider.
    #[serde(rename = "callbackURL", default, skip_serializing_if = "Option::is_none")]
    pub callback_url: Option<String>,
}
