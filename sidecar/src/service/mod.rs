//! Answers requests: by forwarding them, on the sidecar's own routes, or as another proxy's check.

mod activity;
mod auth;
mod caching;
mod connection;
mod forward;
mod forward_auth;
mod observe;
mod proxy;
pub mod reply;
mod resource_metadata;
mod stalls;
mod tools;
mod websocket;
mod worker;

use std::sync::Arc;
use std::time::Duration;

pub use activity::{Activity, ActivityTable, Shutdown};
pub use auth::Auth;
pub use connection::{Connection, InFlight};
pub use proxy::{Exchange, answer};
#[cfg(feature = "fuzzing")]
pub use websocket::{MAX_MESSAGE, Outcome, Pipe, first_message};
pub use worker::Worker;

use crate::access::Access;
use crate::gate::{CurrentGate, GrantEntry};
use crate::link::Reports;
use crate::upstream::Readiness;
use crate::util::metrics::Metrics;

pub struct Service {
    pub gate: Arc<CurrentGate>,
    pub access: Arc<Access>,
    pub auth: Auth,
    pub reports: Arc<Reports>,
    pub metrics: Arc<Metrics>,
    pub readiness: Readiness,
    pub forward_auth: bool,
    pub access_log: bool,
    /// How long a WebSocket's client may take to send the message with its token.
    pub first_message_timeout: Duration,
}

/// Who called, for the access log, once that is known.
type LoggedCaller = Option<Arc<GrantEntry>>;

/// What is learnt of a request on its way, for the access log and for a refusal.
#[derive(Default)]
struct LogFields {
    caller: LoggedCaller,
    /// Why `Enforce` would have refused it.
    would_refuse: Option<&'static str>,
    /// Set once the body is taken for a JSON-RPC message, which a refusal then answers.
    message_id: Option<Box<serde_json::Value>>,
    /// For forward auth: those of the request that the check asks about.
    challenges: Option<Box<[http::HeaderValue]>>,
}
