//! A session or a token of any kind.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use wicket_link::{Digest, GateKey};

use super::audit::AuditEvent;
use super::client::Client;
use super::error::{Error, Result};
use super::names::truncate;
use super::oauth_client::Consent;
use super::secret::{digest_of, random_id};
use super::settings::Settings;
use super::terms::{ADMIN_SCOPE, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Kind {
    Session,
    Token,
    Access,
    Refresh,
    Gateway,
    SignInLink,
    /// A third-party client's authorization code. Once redeemed, it stands for the whole authorization.
    #[serde(rename = "oauthCode")]
    OAuthCode,
    #[serde(rename = "oauthAccess")]
    OAuthAccess,
    #[serde(rename = "oauthRefresh")]
    OAuthRefresh,
}

/// How a credential was created.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum State {
    Live,
    /// Made for a Secret, and not yet seen there.
    Undelivered,
    /// A refresh token that has been swapped, or a code that has been redeemed. It is kept to notice reuse.
    Spent,
    /// Its EnrollmentRequest is missing, or its Member's provider has refused them. Either may pass.
    Disabled,
}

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
    /// Set exactly for what a third-party client holds.
    pub consent: Option<Consent>,
    pub(crate) spent_at: Option<Timestamp>,
    pub(crate) digest: Digest,
    pub(crate) family_id: Option<String>,
    pub(crate) parent_id: Option<String>,
    pub(crate) declaration: Option<String>,
    pub(crate) slot: Option<String>,
    pub(crate) state: State,
    pub(crate) provider_session: Option<String>,
    pub(crate) expires_by: Option<Timestamp>,
}

/// A credential at the one moment when its text is known.
#[derive(Clone, Debug)]
pub struct Issued {
    pub credential: Credential,
    pub secret: SecretString,
}

impl Kind {
    /// Whether it can authenticate a request. The other kinds can only be exchanged for one that can.
    pub(crate) fn grants_access(self) -> bool {
        matches!(self, Self::Session | Self::Token | Self::Access | Self::Gateway | Self::OAuthAccess)
    }

    pub fn is_third_party(self) -> bool {
        matches!(self, Self::OAuthCode | Self::OAuthAccess | Self::OAuthRefresh)
    }

    /// Whether it holds only the scopes in its terms, and not every scope.
    pub fn has_scopes(self) -> bool {
        self == Self::Token || self.is_third_party()
    }
}

impl Origin {
    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }
}

impl Credential {
    pub(crate) fn new(kind: Kind, origin: Origin, member_id: &str, digest: Digest, now: Timestamp) -> Self {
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
            consent: None,
            spent_at: None,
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

    pub(crate) fn root_id(&self) -> &str {
        self.session_id.as_ref().unwrap_or(&self.id)
    }

    /// False once the installation no longer allows the third-party client that holds it.
    pub(crate) fn is_of_allowed_client(&self, settings: &Settings) -> bool {
        self.consent.as_ref().is_none_or(|consent| settings.oauth.allows(&consent.client_id, &consent.redirect_uri))
    }

    pub(crate) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }

    /// Whether this is a person's sign-in or a token with the scope `admin`: something that no application is shown.
    pub(crate) fn has_full_authority(&self) -> bool {
        !self.kind.has_scopes() || (self.kind == Kind::Token && self.terms.has_scope(ADMIN_SCOPE))
    }

    /// The latest expiry of a token that this credential makes. A sign-in sets no limit.
    pub(crate) fn inherited_expiry(&self) -> Option<Timestamp> {
        self.expires_at.filter(|_| self.kind == Kind::Token)
    }

    /// The community of something derived from it: the one that it is bound to, or else the one `wanted`.
    pub(crate) fn inherited_community<'a>(&'a self, wanted: Option<&'a str>) -> Result<Option<&'a str>> {
        let bound = self.terms.community.as_deref();
        if bound.is_some() && wanted.is_some() && wanted != bound {
            return Err(Error::Forbidden("the credential is bound to another community".to_owned()));
        }
        Ok(bound.or(wanted))
    }

    /// The declaration that it ends with. A row written in format 1 has only a slot to identify that.
    pub(crate) fn source_declaration(&self) -> Option<String> {
        match self.origin {
            Origin::Imported => Some(import_of(&self.digest)),
            _ => self.declaration.clone().or_else(|| self.slot.clone()),
        }
    }

    pub(crate) fn set_client(&mut self, client: &Client) {
        self.address = client.address.map(|address| address.to_string());
        self.user_agent = client.user_agent.as_deref().map(|text| truncate(text).to_owned());
    }

    pub(crate) fn event(&self, action: &'static str, member: &str) -> AuditEvent {
        let joined = |names: Vec<String>| (!names.is_empty()).then(|| names.join(" "));
        AuditEvent::new(action, format!("member/{member}"))
            .in_community(self.terms.community.as_deref())
            .with("id", &self.id)
            .with("origin", self.origin.name())
            .with_some("parent", self.parent_id.as_ref())
            .with_some("label", self.label.as_ref())
            .with_some("client", self.consent.as_ref().map(|consent| &consent.client_id))
            .with_some("returnsTo", self.consent.as_ref().map(Consent::returns_to))
            .with_some("provider", self.provider.as_ref())
            .with_some("scopes", joined(self.terms.scopes.clone()))
            .with_some("gates", joined(self.gate.iter().chain(&self.terms.gates).map(GateKey::to_string).collect()))
    }
}

impl Issued {
    pub(crate) fn new(kind: Kind, origin: Origin, member_id: &str, secret: SecretString, now: Timestamp) -> Self {
        Self { credential: Credential::new(kind, origin, member_id, digest_of(secret.expose_secret()), now), secret }
    }
}

/// An import is known by its digest, so that renaming its entry ends nothing.
pub(crate) fn import_of(digest: &Digest) -> String {
    format!("import/{digest}")
}

/// The `AUTHORIZATION` of a third-party client's token, whose id is `AUTHORIZATION:TOKEN`.
pub(crate) fn authorization_id(credential: &str) -> Option<&str> {
    credential.split_once(':').map(|(authorization, _)| authorization)
}
