use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wicket_link::Role;

use super::audit::{Actor, AuditEvent};
use super::terms::Terms;
use super::user_code::UserCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    Pending,
    Approved,
    Issued,
    Denied,
    Expired,
}

/// How a device's poll names the OAuth client.
///
/// Go's `oauth2` package does not know which a server wants, so it repeats every poll that gets no token in the other
/// style, at once. Each style therefore has a polling interval of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAuthStyle {
    /// Or not at all.
    InBody,
    Basic,
}

#[derive(Clone, Debug)]
pub struct Enrollment {
    /// The EnrollmentRequest, as `namespace/name`.
    pub request: String,
    /// Set on a device's request.
    pub user_code: Option<UserCode>,
    pub label: Option<String>,
    pub terms: Terms,
    pub phase: Phase,
    pub decided_by: Option<String>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    /// A request applied by hand waits for ever.
    pub expires_at: Option<Timestamp>,
    /// When the resource should be deleted: an hour after a device's request has finished.
    pub clear_at: Option<Timestamp>,
    pub(crate) uid: Option<String>,
    pub(crate) member_id: Option<String>,
    pub(crate) polled_at: Option<Timestamp>,
    pub(crate) basic_polled_at: Option<Timestamp>,
    pub(crate) token_expires_at: Option<Timestamp>,
    pub(crate) absent: bool,
}

impl Enrollment {
    /// Its resource's, once that has been projected.
    pub fn uid(&self) -> Option<&str> {
        self.uid.as_deref()
    }

    pub(crate) fn event(&self, action: &'static str) -> AuditEvent {
        AuditEvent::new(action, format!("enrollment/{}", self.request))
            .in_community(self.terms.community.as_deref())
            .with_some("label", self.label.as_ref())
    }

    pub(crate) fn approver(&self) -> Actor {
        self.decided_by.as_deref().map_or(Actor::RESOURCE, |name| Actor::named(name, None))
    }
}

/// All that approving a request applied by hand would hand over, and to where.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RequestedAccess {
    pub member: Option<String>,
    pub create_member: Option<Role>,
    pub terms: Terms,
    pub secret_name: Option<String>,
}

impl RequestedAccess {
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self.terms.are_within(&other.terms)
            // Without it, the name may be that of someone who exists already.
            && self.create_member == other.create_member
            && self.member == other.member && self.terms.community == other.terms.community && self.secret_name == other.secret_name
    }
}
