//! The link's calls: JSON over HTTP/2, each with the pod's service account token as bearer, [`GATE_HEADER`] and
//! [`RULES_HEADER`].
//!
//! A call answers 200 with its reply, 401 or 403 if the pod may not serve that Gate, 429 with `Retry-After` over a limit,
//! and 503 in an outage. For a Gate that is missing or closed, every lookup is `Forbidden` and every other call 403.

use serde::{Deserialize, Serialize};

use crate::{Digest, GateRules, Grant};

/// The audience of the projected service account token.
pub const AUDIENCE: &str = "wicket.auth/link";
/// Names the caller's Gate as `namespace/name`.
pub const GATE_HEADER: &str = "wicket-gate";
/// Names the rules that the caller can enforce: see [`crate::KnownRules`].
pub const RULES_HEADER: &str = "wicket-rules";
/// The longest silence on a healthy [`WATCH`] stream.
pub const HEARTBEAT_SECONDS: u64 = 2;

/// `GET`, with `?since={cursor}` to resume: an endless stream of [`Event`]s, one on each line.
pub const WATCH: &str = "/link/v1/watch";
/// `POST` [`Lookup`], answered with [`Answer`] of [`Grant`].
pub const LOOKUP: &str = "/link/v1/lookup";
/// `POST` [`Lookups`], answered with a [`Finding`] for each, in order. An operator that lacks it answers 404.
pub const LOOKUPS: &str = "/link/v1/lookups";
/// `POST` [`WorkloadToken`], answered with a [`Finding`]. An operator that lacks it answers 404.
pub const WORKLOAD: &str = "/link/v1/workload";
/// `POST` [`Report`], answered with `null`.
pub const REPORT: &str = "/link/v1/report";
/// `POST` [`Redeem`], answered with [`Answer`] of [`Redeemed`].
pub const REDEEM: &str = "/link/v1/redeem";
/// `POST` [`Presented`], answered with `null`. Ends the session at the portal and at every Gate.
pub const LOGOUT: &str = "/link/v1/logout";
/// `POST` [`Presented`], before [`LOGOUT`]. Answered with the address of a page that the browser should then visit, with
/// `?next=`, to sign out at its provider too; or with `null`.
pub const PAGE_AFTER_LOGOUT: &str = "/link/v1/page-after-logout";
/// `POST` [`Presented`], answered with [`Answer`] of [`GatewayToken`]. A session or access token earns a new
/// gateway token; a gateway token is swapped for one.
pub const GATEWAY_TOKEN: &str = "/link/v1/gateway-token";
/// `POST` [`Presented`], answered with `null`. Ends a gateway token of this Gate that a socket's refresh has replaced.
pub const REVOKE_GATEWAY_TOKEN: &str = "/link/v1/revoke-gateway-token";
/// `POST` [`Observations`], answered with `null`.
pub const OBSERVATIONS: &str = "/link/v1/observations";

/// `POST` [`RefusedPage`], answered with whether its caller is eligible for an access request that would let them in. An
/// operator that lacks it answers 404.
pub const MAY_REQUEST_ACCESS: &str = "/link/v1/may-request-access";

/// `POST` [`ReturnAddress`], answered with its [`Digest`]. Keeps an address that is too long to travel through sign-in.
pub const SAVE_RETURN_ADDRESS: &str = "/link/v1/save-return-address";
/// `POST` [`Lookup`], answered with that [`ReturnAddress`], or `null` if it is no longer kept.
pub const LOAD_RETURN_ADDRESS: &str = "/link/v1/load-return-address";

/// A stream opens with what was missed since the cursor (or `Flush`), then `Config`, then `Heartbeat`. While the Gate is
/// missing or closed, it carries only `Closed` and `Heartbeat`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "camelCase")]
pub enum Event {
    /// Replaces the last one. Where it alters grants (headers, communities), a `Flush` comes with it.
    Config(Box<Config>),
    /// The Gate does not exist, or this sidecar cannot use its rules: refuse everything until the next `Config`.
    Closed { reason: String },
    /// This credential is dead. A workload's id is `ENTRY.INSTANCE`, and `ENTRY` alone names all of those.
    Revoked { credential: String },
    /// Every grant of this Member (by id) is out of date: drop it, and look it up again for open streams.
    Changed { member: String },
    /// Every grant is out of date.
    Flush,
    /// The operator has just read its database, and everything up to `cursor` has been sent.
    Heartbeat { cursor: String },
    /// Comes just before `Config`, if browsers send the portal's session cookie to this Gate under a name that the
    /// sidecar could not otherwise know for Wicket's.
    PortalCookie { name: String },
    /// The operator is about to stop, and a successor is expected: wait longer for the next link.
    Restarting,
    /// Sent by a newer operator.
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Config {
    pub rules: GateRules,
    /// The portal's public address, without a trailing slash.
    pub portal_url: String,
    /// The installation's name, for pages.
    pub title: String,
    /// Before any `__Host-` prefix. [`GateRules::cookie_name`] is already taken into account.
    pub cookie_name: String,
    /// The cookie's `Max-Age`.
    pub session_seconds: u64,
    /// The grant for [`GateRules::static_token`], unless its Member may not enter.
    pub static_grant: Option<Grant>,
}

/// Every kind of credential that Wicket makes, access tokens too, is looked up by its digest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lookup {
    pub digest: Digest,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Answer<T> {
    Granted(T),
    /// Unknown, expired or revoked, or its Member is suspended or gone: 401.
    Dead,
    /// Alive, but not for this Gate: 403, with the reason.
    Forbidden(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lookups {
    /// At most [`Lookups::MAX_DIGESTS`].
    pub digests: Vec<Digest>,
}

impl Lookups {
    /// Each credential that exists costs the operator a query, and perhaps a signature.
    pub const MAX_DIGESTS: usize = 64;
}

/// A JWT for this Gate's audience. Another party signed it, so the operator needs all of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct WorkloadToken {
    /// At most [`crate::MAX_WORKLOAD_TOKEN`] bytes.
    pub token: String,
}

/// An [`Answer`] that also tells Wicket's credentials, which an application must not see, from anyone else's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "finding", rename_all = "camelCase")]
pub enum Finding {
    Granted(Box<Grant>),
    /// Alive, but not for this Gate: 403.
    Forbidden {
        reason: String,
    },
    /// Wicket's, and good elsewhere or perhaps later: 401.
    Unusable,
    /// Not Wicket's, or gone for good: 401.
    Unknown,
    /// A workload's token that stands for nobody: 401. Only [`WORKLOAD`] answers with it.
    Rejected {
        reason: String,
    },
    /// The operator could not tell: 503. Also stands for what a newer operator found.
    #[serde(other)]
    Failed,
}

impl From<Answer<Grant>> for Finding {
    fn from(answer: Answer<Grant>) -> Self {
        match answer {
            Answer::Granted(grant) => Self::Granted(Box::new(grant)),
            Answer::Dead => Self::Unknown,
            Answer::Forbidden(reason) => Self::Forbidden { reason },
        }
    }
}

/// A credential that a caller showed to the sidecar.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Presented {
    pub digest: Digest,
    pub address: Option<String>,
}

/// The query of the portal's `/auth/login`, where a sidecar sends a browser to sign in.
///
/// The portal sends it back to `{authPrefix}/callback?code={code}&binding={binding}` under the Gate's URL that `return_to`
/// is at. It adds `community` and a short `return_to`, so that a sidecar that cannot use the code can start again. A frame
/// that is not signed in comes back at once, without a code.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoginRequest {
    pub gate: crate::GateKey,
    /// An absolute address on one of the Gate's URLs.
    pub return_to: String,
    /// The digest of a secret that the sidecar left in a cookie.
    pub binding: Digest,
    /// The community to enter, or `?` to let the person choose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub community: Option<String>,
}

impl LoginRequest {
    /// The longest path and query of a `return_to`, once it is escaped, that keeps the headers of every redirect within the
    /// 4 KB that nginx takes by default.
    pub const MAX_SHORT_TARGET: usize = 1500;
}

/// A `GET` that was refused for want of a group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefusedPage {
    /// Of the caller's credential.
    pub digest: Digest,
    pub path: String,
}

/// The page that a person wanted before they were sent to sign in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReturnAddress {
    /// A path and query of at most [`ReturnAddress::MAX_BYTES`].
    pub target: String,
}

impl ReturnAddress {
    pub const MAX_BYTES: usize = 16 * 1024;
}

/// Turns the portal's single-use code into a session at this Gate.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Redeem {
    pub code: Digest,
    /// The digest of the secret that the sidecar found in the browser's cookie, never the query's copy.
    pub binding: Digest,
    pub address: Option<String>,
    pub user_agent: Option<String>,
}

// No `Debug` on the replies that carry a secret.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Redeemed {
    /// The cookie's value.
    pub session: String,
    pub return_to: String,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct GatewayToken {
    pub gateway_token: String,
    /// RFC 3339.
    pub expires_at: String,
}

/// What happened off the request path since the last report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// Ids of credentials that were used. At most [`Report::MAX_USED`].
    pub used: Vec<String>,
    /// At most [`Report::MAX_EVENTS`].
    pub events: Vec<ReportedEvent>,
}

impl Report {
    pub const MAX_USED: usize = 10_000;
    pub const MAX_EVENTS: usize = 500;
}

/// An audit event. The operator marks it with the Gate that sent it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ReportedEvent {
    /// Posted by the application to `/audit`, not seen by the sidecar.
    pub from_application: bool,
    pub action: String,
    /// A Member's name.
    pub actor: Option<String>,
    pub target: Option<String>,
    pub community: Option<String>,
    pub address: Option<String>,
    pub metadata: std::collections::BTreeMap<String, String>,
}

/// What a Gate under `Observe` would have refused since the sidecar last said.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Observations {
    /// At most [`Observations::MAX`].
    pub observations: Vec<Observation>,
}

impl Observations {
    pub const MAX: usize = 500;
}

/// Requests that had the same caller, route and reason.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Observation {
    pub key: ObservationKey,
    pub count: u32,
    /// The method and path of one of them.
    pub example: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct ObservationKey {
    /// Empty for a caller who is not known.
    pub member: String,
    /// Of a caller who is not known. Both are empty once there are too many such callers to tell apart.
    pub address: String,
    /// The first word of the user agent.
    pub program: String,
    /// The route's `path`. Empty if none matched.
    pub route: String,
    /// As in the access log.
    pub reason: String,
}
