//! What people, devices, sidecars and the controller do, each in one or more transactions.

mod administration;
mod applications;
mod authorization_server;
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

pub use administration::{MemberEdit, NewCommunity, NewInvite, NewMember};
pub use applications::Application;
pub use authorization_server::{
    AuthorizationRequest, Authorize, CodeGrant, ConsentPrompt, ErrorRedirect, RefreshGrant,
};
pub use enrollment::{Approval, Decision, DeviceAuthorization, EnrollmentDeclaration, Poll};
pub use invites::InviteStatus;
pub use passwords::{DeclaredPassword, PasswordLogin};
pub use projection::ProviderStatus;
pub use providers::ProviderChange;
pub use second_factor::TotpSeed;
pub use setup::{NewOwner, WIZARD_LIFETIME, Wizard, generate_setup_token};
pub use sign_in::{Callback, SIGN_IN_RETENTION, SignInFailure, SignInIntent, SignInOutcome};
