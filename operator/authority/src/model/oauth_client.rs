//! Third-party OAuth clients: what they say of themselves, which of them may ask, and what a person consented to.

use serde::{Deserialize, Serialize};

use super::redirect_uri::{check_redirect_uri, destination_of, redirect_uris_match};

const MAX_NAME: usize = 100;
const MAX_REDIRECT_URIS: usize = 10;

/// A refusal with one of OAuth's error codes.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{description}")]
pub struct OAuthError {
    pub code: &'static str,
    pub description: String,
}

impl OAuthError {
    pub(crate) fn new(code: &'static str, description: impl Into<String>) -> Self {
        Self { code, description: description.into() }
    }
}

#[derive(Clone, Debug)]
pub struct OAuthSettings {
    /// Let clients register themselves (RFC 7591).
    pub registration: bool,
    /// Take an https URL as a client's id, and fetch the client's metadata there.
    pub metadata_documents: bool,
    /// The URLs of metadata documents, and the redirect URIs of clients that register. With none, any client may ask.
    pub allowed_clients: Vec<String>,
    /// The hosts whose metadata documents are fetched although their addresses are not public.
    pub private_hosts: Vec<String>,
    /// More certificates to trust for metadata documents, as PEM.
    pub ca_bundle: Option<String>,
}

impl Default for OAuthSettings {
    fn default() -> Self {
        let (allowed_clients, private_hosts, ca_bundle) = Default::default();
        Self { registration: true, metadata_documents: true, allowed_clients, private_hosts, ca_bundle }
    }
}

impl OAuthSettings {
    pub(crate) fn allows(&self, client_id: &str, redirect_uri: &str) -> bool {
        if is_document_url(client_id) { self.allows_document(client_id) } else { self.allows_registered(redirect_uri) }
    }

    pub(crate) fn allows_document(&self, url: &str) -> bool {
        self.metadata_documents && self.lists(|listed| listed == url)
    }

    /// Anyone can register under any name, so such a client is known only by where its codes go.
    pub(crate) fn allows_registered(&self, redirect_uri: &str) -> bool {
        self.registration && self.lists(|listed| redirect_uris_match(listed, redirect_uri))
    }

    fn lists(&self, is_it: impl Fn(&str) -> bool) -> bool {
        self.allowed_clients.is_empty() || self.allowed_clients.iter().any(|listed| is_it(listed))
    }
}

pub(crate) fn is_document_url(client_id: &str) -> bool {
    client_id.starts_with("https://")
}

/// What Wicket reads of a registration or a metadata document (RFC 7591).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ClientMetadata {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_name: Option<String>,
    pub redirect_uris: Vec<String>,
    pub grant_types: Option<Vec<String>>,
}

impl ClientMetadata {
    /// As it is kept: with a name that is safe to show, and only the grant types that the client gets.
    pub(crate) fn normalised(self) -> Result<Self, OAuthError> {
        if !(1..=MAX_REDIRECT_URIS).contains(&self.redirect_uris.len()) {
            let description = format!("redirect_uris must list from 1 to {MAX_REDIRECT_URIS} addresses");
            return Err(OAuthError::new("invalid_redirect_uri", description));
        }
        for (index, uri) in self.redirect_uris.iter().enumerate() {
            check_redirect_uri(uri).map_err(|problem| {
                OAuthError::new("invalid_redirect_uri", format!("redirect_uris[{index}]: {problem}"))
            })?;
        }
        if !self.has_grant("authorization_code") {
            return Err(OAuthError::new("invalid_client_metadata", "grant_types must include authorization_code"));
        }
        let granted = ["authorization_code", "refresh_token"].into_iter().filter(|grant| self.has_grant(grant));
        Ok(Self {
            client_name: self.client_name.as_deref().and_then(displayable),
            grant_types: Some(granted.map(str::to_owned).collect()),
            redirect_uris: self.redirect_uris,
        })
    }

    /// A client that lists none has both, since many forget to ask for refresh tokens.
    pub(crate) fn has_grant(&self, grant: &str) -> bool {
        self.grant_types.as_ref().is_none_or(|listed| listed.iter().any(|own| own == grant))
    }
}

/// One line, without the invisible characters that reorder or hide the text around them.
fn displayable(name: &str) -> Option<String> {
    let is_invisible = |letter: char| {
        letter.is_control()
            || matches!(letter, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}')
    };
    let words = name.split_whitespace().collect::<Vec<_>>().join(" ");
    let shown: String = words.chars().filter(|letter| !is_invisible(*letter)).take(MAX_NAME).collect();
    Some(shown).filter(|shown| !shown.trim().is_empty())
}

/// The client and the request that a person consented to. Every credential of that authorization has it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Consent {
    pub client_id: String,
    pub redirect_uri: String,
    pub(crate) code_challenge: String,
    pub(crate) may_refresh: bool,
}

impl Consent {
    /// The host or the application that the browser was sent back to.
    pub fn returns_to(&self) -> String {
        destination_of(&self.redirect_uri)
    }

    /// The host that serves the client's metadata document. Unlike its name, a client cannot choose that freely.
    pub fn published_by(&self) -> Option<String> {
        is_document_url(&self.client_id).then(|| destination_of(&self.client_id))
    }
}
