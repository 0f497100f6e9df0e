//! Who is who: the store, credentials, sign-in, enrollment and audit. It knows nothing of Kubernetes or of serving
//! HTTP.
//!
//! Everything is a method of [`Authority`], defined in the module that handles it. A module uses only those to its
//! left:
//!
//! ```text
//! model < store < audit, changes, idp, keys, limits, sidecars < authority < credentials < flows < lifecycle
//! ```

mod audit;
mod authority;
mod changes;
mod credentials;
mod flows;
mod idp;
mod keys;
mod lifecycle;
mod limits;
mod model;
mod released_names;
mod sidecars;
mod store;

pub use authority::Authority;
pub use changes::Changes;
pub use credentials::{AccessTokens, Delivery, HandOff, OAuthTokens, TokenRequest};
pub use flows::{
    AccessReview, Application, Approval, AuthorizationRequest, Authorize, Callback, CodeGrant, CommunityChange,
    ConsentPrompt, Decision, DeclaredPassword, DeviceAuthorization, EnrollmentDeclaration, ErrorRedirect, InviteStatus,
    MemberEdit, NewCommunity, NewInvite, NewMember, NewOwner, PasswordLogin, Poll, ProviderChange, ProviderStatus,
    Reach, RefreshGrant, SIGN_IN_RETENTION, SignInFailure, SignInIntent, SignInOutcome, TotpSeed, VisibleRequest,
    WIZARD_LIFETIME, Wizard, generate_setup_token,
};
pub use keys::EncryptionKeys;
pub use model::clock::Clock;
pub use model::names::slug;
pub use model::secret::digest_of;
pub use model::{
    ADMIN_SCOPE, AccessPhase, AccessPolicy, AccessRefusal, AccessRequest, AccessRequestDeclaration, Actor, AuditEvent,
    AuditFilter, AuditRecord, BoundObject, Caller, Change, ClaimNames, Client, ClientAuthStyle, ClientMetadata,
    Community, Consent, Credential, DeclaredToken, DeclaredWorkload, Enrollment, Error, FailingRechecks, IdentityClaim,
    Invite, InviteDeclaration, InvitePhase, Issued, Kind, Limit, Member, MemberDeclaration, MemberSelector, Membership,
    OAuthError, OAuthSettings, ObservedRefusal, Origin, OutdatedSidecar, Page, Phase, PinnedIdentity, Provider,
    ProviderDeclaration, ProviderKind, RequestedAccess, RequestedGroup, Resource, ResourceKind, Resources,
    Restrictions, Result, Revision, ServiceAccounts, Settings, SetupRefusal, SignUp, Terms, TokenBinding, TokenSource,
    UserCode, WorkloadIdentity, WorkloadSelector, WorkloadUse, admits, duration_text, is_same_person,
};
#[doc(hidden)]
pub use released_names::*;
