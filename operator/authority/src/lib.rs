//! Who is who: the store, credentials, sign-in, enrollment and audit. It knows nothing of Kubernetes or of serving HTTP.
//!
//! Everything is a method of [`Authority`], defined in the module that handles it.

#[macro_use]
mod store;

mod adapters;
mod administration;
mod applications;
mod audit;
mod caller;
mod changes;
mod clock;
mod communities;
mod credentials;
mod enrollment;
mod error;
mod gates;
mod invites;
mod keys;
mod limits;
mod members;
mod names;
mod passwords;
mod providers;
mod resource_writes;
mod resources;
mod second_factor;
mod secret;
mod settings;
mod setup;
mod sign_in;
mod startup;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use administration::{MemberEdit, NewCommunity, NewInvite, NewMember};
pub use applications::Application;
pub use audit::{Actor, AuditEvent, AuditFilter, AuditRecord};
pub use caller::{Caller, Client};
pub use changes::{Change, Changes};
pub use clock::Clock;
pub use communities::Community;
pub use credentials::{
    ADMIN_SCOPE, AccessTokens, Credential, DeclaredToken, Delivery, HandOff, Issued, Kind, Origin, Terms, TokenRequest,
    TokenSource,
};
pub use enrollment::{
    Approval, Asked, Decision, DeviceAuthorization, Enrollment, EnrollmentDeclaration, Phase, Poll, UserCode,
};
pub use error::{Error, Result};
pub use invites::{Invite, InviteDeclaration, InvitePhase, InviteStatus};
pub use keys::EncryptionKeys;
pub use limits::Limit;
pub use members::{IdentityClaim, Member, MemberDeclaration, Membership, Page, Revision};
pub use names::slug;
pub use passwords::{DeclaredPassword, PasswordLogin};
pub use providers::{ClaimNames, Provider, ProviderChange, ProviderDeclaration, ProviderKind, ProviderStatus, SignUp};
pub use resources::{Resource, ResourceKind, Resources};
pub use second_factor::TotpSeed;
pub use secret::digest_of;
pub use settings::Settings;
pub use setup::{NewOwner, SetupRefusal, WIZARD_LIFETIME, Wizard, generate_setup_token};
pub use sign_in::{Callback, Errand, PinnedIdentity, Returned, SIGN_IN_MEMORY, Setback};

/// A handle on one installation. Clones share everything.
#[derive(Clone)]
pub struct Authority {
    store: store::Store,
    settings: Arc<Settings>,
    vault: Arc<keys::Vault>,
    feed: changes::Feed,
    usage: Arc<credentials::Usage>,
    connections: Arc<adapters::Connections>,
    /// Set once setup is known to have finished.
    set_up: Arc<AtomicBool>,
}

impl Authority {
    /// Touches no database: until [`Authority::start`] succeeds, every call answers [`Error::Unavailable`].
    ///
    /// `database_url` is `postgres://…` or `sqlite://PATH`.
    pub fn new(database_url: &str, settings: Settings) -> Result<Self> {
        Ok(Self {
            store: store::Store::new(database_url)?,
            settings: Arc::new(settings),
            vault: Arc::default(),
            feed: changes::Feed::default(),
            usage: Arc::default(),
            connections: Arc::default(),
            set_up: Arc::default(),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn clock(&self) -> &Clock {
        &self.store.clock
    }
}
