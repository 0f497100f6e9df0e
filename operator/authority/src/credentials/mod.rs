//! Sessions and tokens of every kind. They share one table, so one lookup and one revocation serve them all.

mod access;
mod delivery;
mod gateway;
mod grants;
mod handoff;
mod lookups;
mod quota;
mod rows;
mod sessions;
mod slots;
mod source;
mod terms;
mod tokens;
mod usage;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use wicket_link::{Digest, GateKey};

pub use access::AccessTokens;
pub use delivery::Delivery;
pub(crate) use delivery::Slot;
pub use handoff::HandOff;
pub(crate) use sessions::SignIn;
pub use slots::{DeclaredToken, TokenSource};
pub(crate) use source::{Parent, Source};
pub use terms::{ADMIN_SCOPE, Terms};
pub use tokens::TokenRequest;
pub(crate) use usage::Usage;

use crate::secret::random_id;
use crate::{AuditEvent, Client, digest_of};

/// A filter for the credentials that no resource declares, or stands behind.
pub(crate) const UNDECLARED: &str = "slot IS NULL AND declaration IS NULL";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Kind {
    Session,
    Token,
    Access,
    Refresh,
    Gateway,
    SignInLink,
}
stored_by_name!(Kind);

/// How a credential came to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Origin {
    Password,
    Provider,
    Link,
    /// From a session.
    Derived,
    /// An entry of a Member's `tokens`.
    Declared,
    Imported,
    Device,
    /// An EnrollmentRequest applied by hand.
    Enrollment,
    Api,
    Rotation,
    Setup,
}
stored_by_name!(Origin);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum State {
    Live,
    /// Made for a Secret, and not yet seen there.
    Undelivered,
    /// A refresh token that has been swapped. It is kept to notice reuse.
    Spent,
    /// Its EnrollmentRequest is missing, or its Member's provider has refused them. Either may pass.
    Disabled,
}
stored_by_name!(State);

#[derive(Clone, Debug)]
pub struct Credential {
    pub id: String,
    pub kind: Kind,
    pub member_id: String,
    /// The portal session that it was derived from, and ends with.
    pub session_id: Option<String>,
    /// The one Gate that it opens. A token's Gates are in its terms.
    pub gate: Option<GateKey>,
    pub terms: Terms,
    pub label: Option<String>,
    pub origin: Origin,
    pub creator: Option<String>,
    /// The provider that a session was signed in at.
    pub provider: Option<String>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    digest: Digest,
    family_id: Option<String>,
    parent_id: Option<String>,
    declaration: Option<String>,
    slot: Option<String>,
    state: State,
    provider_session: Option<String>,
    expires_by: Option<Timestamp>,
}

/// A credential at the one moment when its text is known.
#[derive(Clone, Debug)]
pub struct Issued {
    pub credential: Credential,
    pub secret: SecretString,
}

impl Kind {
    /// The rest can only be swapped for one that does.
    pub(crate) fn opens_doors(self) -> bool {
        matches!(self, Self::Session | Self::Token | Self::Access | Self::Gateway)
    }
}

impl Origin {
    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }
}

impl Credential {
    fn new(kind: Kind, origin: Origin, member_id: &str, digest: Digest, now: Timestamp) -> Self {
        Self {
            id: random_id(),
            kind,
            member_id: member_id.to_owned(),
            session_id: None,
            gate: None,
            terms: Terms::default(),
            label: None,
            origin,
            creator: None,
            provider: None,
            address: None,
            user_agent: None,
            created_at: now,
            last_used_at: None,
            expires_at: None,
            digest,
            family_id: None,
            parent_id: None,
            declaration: None,
            slot: None,
            state: State::Live,
            provider_session: None,
            expires_by: None,
        }
    }

    /// The id of the credential that made it.
    pub fn parent_id(&self) -> Option<&str> {
        self.parent_id.as_deref()
    }

    /// A token that does not work now, and may again.
    pub fn is_paused(&self) -> bool {
        self.state == State::Disabled
    }

    fn root_id(&self) -> &str {
        self.session_id.as_ref().unwrap_or(&self.id)
    }

    pub(crate) fn set_client(&mut self, client: &Client) {
        self.address = client.address.map(|address| address.to_string());
        self.user_agent = client.user_agent.as_deref().map(|text| crate::audit::clip(text).to_owned());
    }

    pub(crate) fn event(&self, action: &'static str, member: &str) -> AuditEvent {
        let joined = |names: Vec<String>| (!names.is_empty()).then(|| names.join(" "));
        AuditEvent::new(action, format!("member/{member}"))
            .in_community(self.terms.community.as_deref())
            .with("id", &self.id)
            .with("origin", self.origin.name())
            .with_some("parent", self.parent_id.as_ref())
            .with_some("label", self.label.as_ref())
            .with_some("provider", self.provider.as_ref())
            .with_some("scopes", joined(self.terms.scopes.clone()))
            .with_some("gates", joined(self.gate.iter().chain(&self.terms.gates).map(GateKey::to_string).collect()))
    }
}

impl Issued {
    fn new(kind: Kind, origin: Origin, member_id: &str, secret: SecretString, now: Timestamp) -> Self {
        Self { credential: Credential::new(kind, origin, member_id, digest_of(secret.expose_secret()), now), secret }
    }
}
