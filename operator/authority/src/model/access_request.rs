//! A Member's request to be in a policy's group for a while.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::access_policy::{AccessPolicy, duration_text};
use super::audit::AuditEvent;
use super::clock::DAY;
use super::error::{Error, Result};
use super::member::Member;

/// The audit log keeps that much of a text.
const MAX_REASON_BYTES: usize = 500;
/// How long a request waits for a decision, and how long a finished one is kept.
const PENDING_LIFETIME: Duration = DAY;
const RETENTION: Duration = DAY;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RequestedGroup {
    pub member: String,
    pub policy: String,
    pub duration: Duration,
    pub reason: String,
}

/// An AccessRequest as its resource stands.
#[derive(Clone, Debug)]
pub struct AccessRequestDeclaration {
    pub name: String,
    pub uid: String,
    pub asked: RequestedGroup,
    /// Who made the resource.
    pub requested_by: String,
    /// Whether its spec says approved or denied. That alone carries nothing out.
    pub says_approved: Option<bool>,
    /// Present if that decision is known to be genuine.
    pub decided: Option<(String, Timestamp)>,
    /// Its status says that it is over, which a restored database may not know.
    pub has_finished: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AccessPhase {
    Pending,
    Active,
    Denied,
    /// Approved, and it could not be carried out.
    Refused,
    Expired,
    /// Before its time.
    Ended,
}

/// Why a request gives nothing, or no longer does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum AccessRefusal {
    #[error("its AccessPolicy does not exist")]
    NoPolicy,
    #[error("its Member does not exist")]
    NoMember,
    #[error("its Member is not eligible for its policy")]
    Ineligible,
    #[error("its duration is longer than its policy's maxDuration")]
    TooLong,
    #[error("its policy now gives another group")]
    GroupChanged,
    #[error("nobody approves their own request")]
    SelfApproved,
    #[error("it was denied")]
    Denied,
    #[error("nobody decided on it within a day")]
    Undecided,
    #[error("its time is up")]
    TimeUp,
    #[error("it was ended early")]
    Withdrawn,
    #[error("it was deleted")]
    Deleted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessRequest {
    pub name: String,
    pub uid: String,
    pub asked: RequestedGroup,
    pub requested_by: String,
    pub created_at: Timestamp,
    pub phase: AccessPhase,
    /// What its policy gave when it was approved.
    pub group: Option<String>,
    pub decided_by: Option<String>,
    pub decided_at: Option<Timestamp>,
    /// When the group ends, or ended.
    pub expires_at: Option<Timestamp>,
    /// For a finished request, why and when it finished.
    pub finished: Option<(AccessRefusal, Timestamp)>,
    /// So that a later Member of the same name inherits nothing.
    pub(crate) member_id: Option<String>,
}

impl std::ops::Deref for AccessRequest {
    type Target = RequestedGroup;

    fn deref(&self) -> &RequestedGroup {
        &self.asked
    }
}

impl RequestedGroup {
    pub fn check_form(&self) -> Result<()> {
        let breaks_or_reorders = |letter: char| matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        let reason = self.reason.trim();
        if !reason.contains(char::is_alphanumeric)
            || reason.len() > MAX_REASON_BYTES
            || reason.contains(|one: char| one.is_control() || breaks_or_reorders(one))
        {
            Err(Error::Invalid(format!("give a reason: one line of at most {MAX_REASON_BYTES} bytes")))
        } else if self.duration.as_secs() == 0 {
            Err(Error::Invalid("the duration must be at least a second".to_owned()))
        } else {
            Ok(())
        }
    }
}

impl AccessRequest {
    pub(crate) fn new(declared: &AccessRequestDeclaration, member: Option<&Member>, now: Timestamp) -> Self {
        let AccessRequestDeclaration { name, uid, asked, requested_by, .. } = declared.clone();
        let (group, decided_by, decided_at, expires_at, finished) = Default::default();
        let member_id = member.map(|member| member.id.clone());
        let phase = AccessPhase::Pending;
        Self {
            name,
            uid,
            asked,
            requested_by,
            created_at: now,
            phase,
            group,
            decided_by,
            decided_at,
            expires_at,
            finished,
            member_id,
        }
    }

    /// A restore changes the uid. The copy then only finds the request as it is, and decides nothing.
    pub(crate) fn is_declared_by(&self, declared: &AccessRequestDeclaration) -> bool {
        let was_approved = self.decided_by.as_ref().map(|_| self.phase != AccessPhase::Denied);
        self.asked == declared.asked && (self.uid == declared.uid || was_approved == declared.says_approved)
    }

    /// What keeps it from giving its group now, whatever has been decided.
    pub(crate) fn obstacle(&self, policy: Option<&AccessPolicy>, member: Option<&Member>) -> Option<AccessRefusal> {
        let member = member.filter(|member| self.member_id.as_ref().is_none_or(|id| *id == member.id));
        Some(match (policy, member) {
            (None, _) => AccessRefusal::NoPolicy,
            (_, None) => AccessRefusal::NoMember,
            (Some(policy), Some(member)) if !policy.eligible.matches(member) => AccessRefusal::Ineligible,
            (Some(policy), _) if self.duration > policy.max_duration => AccessRefusal::TooLong,
            (Some(policy), _) if self.group.as_ref().is_some_and(|group| *group != policy.group) => {
                AccessRefusal::GroupChanged
            }
            _ => return None,
        })
    }

    pub fn is_open(&self) -> bool {
        self.finished.is_none()
    }

    /// When it next changes by itself: it finishes, or is cleared away.
    pub fn due_at(&self) -> Timestamp {
        match self.finished {
            Some((_, at)) => at + RETENTION,
            None => self.expires_at.unwrap_or(self.created_at + PENDING_LIFETIME),
        }
    }

    pub(crate) fn event(&self, action: &'static str) -> AuditEvent {
        AuditEvent::new(action, format!("member/{}", self.member))
            .with("request", &self.name)
            .with("policy", &self.policy)
            .with("duration", duration_text(self.duration))
            .with("reason", self.reason.trim())
            .with_some("group", self.group.as_ref())
    }
}

/// Whether a name that Kubernetes or the portal knows someone by is this Member's name or email. A cluster puts a prefix
/// such as `oidc:` before the names from its identity provider.
pub fn is_same_person(user: &str, name: &str, email: Option<&str>) -> bool {
    let person = user.rsplit([':', '#']).next().unwrap_or(user);
    person.eq_ignore_ascii_case(name) || email.is_some_and(|email| person.eq_ignore_ascii_case(email.trim()))
}
