//! The SQL, one file for each table. Reads are methods of `Db` and writes of `Tx`, and both take and return typed
//! values.

mod attempts;
mod audit;
mod changes;
mod communities;
mod credentials;
mod enrollments;
mod gates;
mod handoffs;
mod identities;
mod identity_claims;
mod installation;
mod invites;
mod members;
mod oauth_clients;
mod observed_refusals;
mod outdated_sidecars;
mod profiles;
mod provider_grants;
mod providers;
mod recovery_codes;
mod retired_tokens;
mod return_addresses;
mod reviewed_tokens;
mod second_factors;
mod setup_tokens;
mod sign_ins;
mod signing_keys;
mod withdrawn_requests;
mod workloads;

pub(crate) use attempts::AttemptCount;
pub(crate) use audit::NewAuditRecord;
pub(crate) use communities::StoredCommunity;
pub(crate) use enrollments::NewDeviceRequest;
pub(crate) use gates::StoredGate;
pub(crate) use handoffs::StoredHandOff;
pub(crate) use installation::{EPOCH, HAS_HAD_WORKLOADS};
pub(crate) use members::{CredentialWithMember, IdentityMatch, StoredMember};
pub(crate) use profiles::{ChangedProfile, Contact};
pub(crate) use provider_grants::{DueGrant, GrantHolder};
pub(crate) use reviewed_tokens::ReviewedToken;
pub(crate) use setup_tokens::SetupTokenState;
pub(crate) use sign_ins::StoredSignIn;
pub(crate) use signing_keys::SigningKey;
pub(crate) use withdrawn_requests::EarlierRequest;
pub(crate) use workloads::{CaBundle, WorkloadClaim};
