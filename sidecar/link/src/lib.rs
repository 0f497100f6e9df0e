//! What the sidecar and the operator say to each other, and the access decision. No I/O.
//!
//! Old pods outlive an operator upgrade, so messages only ever gain optional fields and new events.
//! [`KnownRules`] keeps an old sidecar from ignoring a new restriction.

mod address;
mod application_event;
mod credential;
mod grant;
mod headers;
mod known_rules;
mod origin;
mod path;
mod pattern;
mod policy;
mod probe;
mod protected_resource;
pub mod protocol;
mod request;
mod rules;
mod tools;
mod trace_id;
mod url;
mod validate;

pub use address::{client_address, forwarded_client_address, parse_network};
pub use application_event::ApplicationEvent;
pub use credential::{
    AUDIENCE_PREFIX, CredentialKind, Digest, GATEWAY_TOKEN_SUFFIX, MAX_WORKLOAD_TOKEN, SECRET_SUFFIX, TOKEN_PREFIX,
    workload_entry_id,
};
pub use grant::{Claims, CommunityRole, Grant, Identity, Role, Scopes};
pub use headers::{MAX_GROUPS_HEADER, WORKLOAD_HEADER};
pub use known_rules::KnownRules;
pub use origin::lists_origin;
pub use path::{MAX_PATH_LENGTH, PathError};
pub use pattern::{Pattern, PatternError};
pub use policy::{Allowed, Denial, Policy, Rule, Selection, ToolDenial};
pub use probe::{Probe, ProbeTarget};
pub use protected_resource::distinct_scopes;
pub use request::{bearer, is_framed, is_navigation};
pub use rules::{
    Access, Cache, Cors, GateKey, GateRules, GatewayTokenRules, HeaderPreset, Headers, IdentityField, LimitBy, Mode,
    RateLimit, Route, SameSite, StaticToken, Unmatched, UpstreamTls, is_name_part,
};
pub use tools::{MAX_TOOL_NAME, ToolRule, is_tool_name};
pub use trace_id::TraceId;
pub use url::{GateUrl, Located};
pub use validate::RuleError;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
