//! The request and response types that several routes share.

use jiff::Timestamp;
use secrecy::ExposeSecret;
use serde::{Deserialize, Deserializer, Serialize};
use wicket_authority::{Caller, Credential, Issued, Kind, Origin};
use wicket_link::GateKey;

/// The parameters of `/members/{name}/…[/{id}]`. Without an id, the path means all credentials of its kind.
#[derive(Deserialize)]
pub(super) struct CredentialPath {
    pub name: String,
    pub id: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct CredentialView {
    id: String,
    kind: Kind,
    member: String,
    label: Option<String>,
    origin: Origin,
    creator: Option<String>,
    parent: Option<String>,
    /// `scopes` as OAuth writes them, with spaces between.
    scope: String,
    scopes: Vec<String>,
    gates: Vec<GateKey>,
    community: Option<String>,
    webhook_path: Option<String>,
    provider: Option<String>,
    address: Option<String>,
    user_agent: Option<String>,
    created_at: Timestamp,
    last_used_at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    /// Whether the current request was made with this credential.
    current: bool,
    paused: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    plaintext: Option<String>,
}

impl CredentialView {
    pub fn new(credential: Credential, member: &str) -> Self {
        Self {
            paused: credential.is_paused(),
            parent: credential.parent_id().map(str::to_owned),
            id: credential.id,
            kind: credential.kind,
            member: member.to_owned(),
            label: credential.label,
            origin: credential.origin,
            creator: credential.creator,
            scope: credential.terms.scopes.join(" "),
            scopes: credential.terms.scopes,
            gates: credential.gate.into_iter().chain(credential.terms.gates).collect(),
            community: credential.terms.community,
            webhook_path: credential.terms.webhook_path,
            provider: credential.provider,
            address: credential.address,
            user_agent: credential.user_agent,
            created_at: credential.created_at,
            last_used_at: credential.last_used_at,
            expires_at: credential.expires_at,
            current: false,
            plaintext: None,
        }
    }

    pub fn for_caller(caller: &Caller, credential: Credential, member: &str) -> Self {
        let current =
            caller.credential.id == credential.id || caller.credential.session_id.as_ref() == Some(&credential.id);
        Self { current, ..Self::new(credential, member) }
    }

    pub fn list(caller: &Caller, credentials: Vec<Credential>, member: &str) -> Vec<Self> {
        credentials.into_iter().map(|credential| Self::for_caller(caller, credential, member)).collect()
    }

    /// Includes the secret, which is shown only when it is issued.
    pub fn issued(issued: Issued, member: &str) -> Self {
        Self { plaintext: Some(issued.secret.expose_secret().to_owned()), ..Self::new(issued.credential, member) }
    }
}

/// A JSON list, or text with spaces between the entries, which is how OAuth and forms write one.
#[derive(Clone, Debug)]
pub(crate) struct StringList<T>(pub Vec<T>);

impl<T> Default for StringList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: std::str::FromStr<Err: std::fmt::Display>> Deserialize<'de> for StringList<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a list of names, or names with spaces between")]
        enum Written {
            List(Vec<String>),
            Text(String),
        }
        let words = match Written::deserialize(deserializer)? {
            Written::List(words) => words,
            Written::Text(text) => text.split_whitespace().map(str::to_owned).collect(),
        };
        words.iter().map(|word| word.parse().map_err(serde::de::Error::custom)).collect::<Result<_, _>>().map(Self)
    }
}

/// The lifetime in seconds of a credential that was just issued.
pub(super) fn expires_in(credential: &Credential) -> Option<i64> {
    credential.expires_at.map(|expiry| expiry.duration_since(credential.created_at).as_secs())
}
