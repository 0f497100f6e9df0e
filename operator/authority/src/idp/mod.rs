//! Talking to providers, to workloads' issuers, to the hosts of OAuth clients' documents, and to a webhook.
//!
//! The providers' code flow is shared; each kind has an adapter for where it is and who signed in.

mod client_documents;
mod code_flow;
mod gitea;
mod github;
mod http;
mod jwks;
mod oidc;
mod public_address;
mod redirects;
mod refusals;
mod webhook;
mod workload_issuers;
mod workload_token;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

pub(crate) use client_documents::ClientDocuments;
pub(crate) use code_flow::{Challenge, Tokens};
pub(crate) use redirects::AuthorizeOptions;
pub(crate) use refusals::Refusal;
pub(crate) use webhook::Webhook;
pub(crate) use workload_issuers::{WorkloadIssuers, check_ca_bundle};
pub(crate) use workload_token::WorkloadToken;

use self::gitea::Gitea;
use self::github::GitHub;
use self::http::Http;
use self::oidc::{Logout, Oidc};
use crate::model::clock::Clock;
use crate::model::names::normalise_email;
use crate::model::{ProviderDeclaration, ProviderKind, Result, Settings};

pub(crate) type IdpResult<T> = Result<T, IdpError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum IdpError {
    /// It says nothing about the person, so it never signs anyone out.
    #[error("{0}")]
    Down(String),
    /// The provider does not, or no longer, accept this code or token.
    #[error("{1}")]
    Refused(Refusal, String),
    #[error("{0}")]
    Misconfigured(String),
    /// The answer is malformed, or fails a check.
    #[error("{0}")]
    Unusable(String),
    #[error("group overage: the person has too many groups for the token, so the provider sent none")]
    GroupOverage,
}

impl IdpError {
    pub fn refused(reason: impl Into<String>) -> Self {
        Self::Refused(Refusal::Unexplained, reason.into())
    }
}

/// A person as their provider describes them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Profile {
    pub subject: String,
    pub login: Option<String>,
    pub name: Option<String>,
    /// Verified addresses in lower case, the primary one first.
    pub emails: Vec<String>,
    /// Those of `emails`' domains that the provider vouches for.
    pub domains: Vec<String>,
    /// `None` if this answer cannot tell.
    pub groups: Option<Vec<String>>,
    /// Set if `groups` may lack some that the provider has not let us see. At a forge those are whole organisations.
    pub is_partial: bool,
    /// The provider's own session.
    pub session: Option<String>,
}

impl Profile {
    /// Whether the person may be in this group, although it is not listed.
    pub fn hides(&self, group: &str) -> bool {
        let organisation = group.split(':').next().unwrap_or_default();
        self.is_partial && !self.groups.iter().flatten().any(|listed| listed == organisation || listed == group)
    }

    /// GitHub and Gitea ignore the case of organisations and teams.
    fn of_forge_user(id: String, login: String, name: Option<String>, groups: impl Iterator<Item = String>) -> Self {
        let groups = groups.map(|group| group.to_ascii_lowercase()).collect();
        Self { subject: id, login: Some(login), name, groups: Some(groups), ..Self::default() }
    }

    fn with_emails<'a>(self, verified: impl IntoIterator<Item = &'a str>) -> Self {
        let emails: Vec<String> = verified.into_iter().filter_map(normalise_email).collect();
        let domains = emails.iter().filter_map(|email| Some(email.split_once('@')?.1.to_owned())).collect();
        Self { emails, domains, ..self }
    }
}

/// How to run the code flow at one provider.
struct Endpoints {
    authorize: Url,
    token: Url,
    scopes: Vec<String>,
    parameters: Vec<(&'static str, &'static str)>,
    /// When a refresh token comes only with `prompt=consent`.
    consent: Consent,
    /// The `prompt` that lets a person choose another account.
    account_prompt: Option<&'static str>,
    end_session: Option<Url>,
    secret_in_body: bool,
    /// What a callback's `iss` must be, if that is known.
    callback_issuer: Option<String>,
    requires_callback_issuer: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Consent {
    Never,
    WithOfflineAccess,
    Always,
}

#[async_trait]
trait Adapter: Send + Sync {
    /// Asks the provider afresh whether it is there.
    async fn check(&self) -> IdpResult<()>;

    async fn endpoints(&self) -> IdpResult<Endpoints>;

    /// `nonce` is given at a sign-in, and not at a recheck.
    async fn profile(&self, tokens: &mut Tokens, nonce: Option<&str>) -> IdpResult<Profile>;

    async fn verify_logout(&self, _token: &str) -> IdpResult<Logout> {
        Err(IdpError::Unusable("only an OIDC provider sends logout tokens".to_owned()))
    }
}

/// One provider's settings, with its client and what has been learnt of it.
pub(crate) struct Connection {
    pub provider: ProviderDeclaration,
    client_secret: SecretString,
    callback_url: String,
    clock: Clock,
    http: Http,
    adapter: Box<dyn Adapter>,
}

/// The latest connection to each provider.
pub(crate) struct Connections {
    settings: Arc<Settings>,
    clock: Clock,
    by_name: Mutex<HashMap<String, Arc<Connection>>>,
}

impl Connections {
    pub fn new(settings: Arc<Settings>, clock: Clock) -> Self {
        Self { settings, clock, by_name: Mutex::default() }
    }

    /// The cached connection, unless the provider's settings have changed.
    pub fn get(&self, provider: &ProviderDeclaration, secret: SecretString) -> IdpResult<Arc<Connection>> {
        let connections = || self.by_name.lock().unwrap_or_else(PoisonError::into_inner);
        let known = connections().get(&provider.name).cloned();
        if let Some(known) = known
            && known.provider == *provider
            && known.client_secret.expose_secret() == secret.expose_secret()
        {
            return Ok(known);
        }
        let fresh = Arc::new(self.create(provider, secret)?);
        connections().insert(provider.name.clone(), fresh.clone());
        Ok(fresh)
    }

    /// A connection that is not cached, for settings that have not been saved.
    pub fn create(&self, provider: &ProviderDeclaration, secret: SecretString) -> IdpResult<Connection> {
        parse_url("url", provider.issuer())?;
        let http = Http::new(provider.ca_bundle.as_deref())?;
        let clock = self.clock.clone();
        let adapter: Box<dyn Adapter> = match provider.kind {
            ProviderKind::GitHub => Box::new(GitHub::new(provider, http.clone())),
            ProviderKind::Gitea => Box::new(Gitea::new(provider, http.clone())),
            ProviderKind::Oidc => {
                Box::new(Oidc::new(provider, &secret, http.clone(), clock.clone(), self.settings.clock_leeway))
            }
        };
        let callback_url = self.settings.callback_url(&provider.name);
        Ok(Connection { provider: provider.clone(), client_secret: secret, callback_url, clock, http, adapter })
    }
}

impl Connection {
    pub async fn check(&self) -> IdpResult<()> {
        self.adapter.check().await
    }

    pub async fn profile(&self, tokens: &mut Tokens, nonce: Option<&str>) -> IdpResult<Profile> {
        let profile = self.adapter.profile(tokens, nonce).await?;
        if (1..=255).contains(&profile.subject.len()) {
            Ok(profile)
        } else {
            Err(IdpError::Unusable("the provider gave no usable id for the person".to_owned()))
        }
    }

    pub async fn verify_logout(&self, token: &str) -> IdpResult<Logout> {
        self.adapter.verify_logout(token).await
    }
}

fn parse_url(what: &str, text: &str) -> IdpResult<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| IdpError::Misconfigured(format!("the {what} {text:?} is not an http or https address")))
}

/// An entry of `/user/emails`, which GitHub and Gitea shape alike.
#[derive(serde::Deserialize)]
struct ForgeEmail {
    email: String,
    #[serde(default)]
    primary: bool,
    #[serde(default)]
    verified: bool,
}

impl ForgeEmail {
    fn verified(listed: &mut [Self], trust_all: bool) -> impl Iterator<Item = &str> {
        listed.sort_by_key(|entry| !entry.primary);
        listed.iter().filter(move |entry| entry.verified || trust_all).map(|entry| entry.email.as_str())
    }
}
