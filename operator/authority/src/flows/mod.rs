//! What people, devices, sidecars and the controller do, each in one or more transactions.

mod access_requests;
mod access_review;
mod administration;
mod applications;
mod authorization_server;
mod community_administration;
mod enrollment;
mod identities;
mod invites;
mod oauth;
mod observations;
mod passwords;
mod profiles;
mod projection;
mod providers;
mod resource_writes;
mod return_addresses;
mod second_factor;
mod setup;
mod setup_mode;
mod sign_in;
mod sign_up;
mod watch;

pub use access_requests::VisibleRequest;
pub use access_review::{AccessReview, Reach};
pub use administration::{MemberEdit, NewMember};
pub use applications::Application;
pub use authorization_server::{
    AuthorizationRequest, Authorize, CodeGrant, ConsentPrompt, ErrorRedirect, RefreshGrant,
};
pub use community_administration::{CommunityChange, NewCommunity, NewInvite};
pub use enrollment::{Approval, Decision, DeviceAuthorization, EnrollmentDeclaration, Poll};
pub use invites::InviteStatus;
pub use passwords::{DeclaredPassword, PasswordLogin};
pub use projection::ProviderStatus;
pub use providers::ProviderChange;
pub use second_factor::TotpSeed;
pub use setup::{NewOwner, WIZARD_LIFETIME, Wizard, generate_setup_token};
pub use sign_in::{Callback, SIGN_IN_RETENTION, SignInFailure, SignInIntent, SignInOutcome};
