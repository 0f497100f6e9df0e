//! The selections of credentials that can be read, counted and deleted.

use jiff::Timestamp;
use wicket_link::{Digest, GateKey};

use crate::model::{Credential, Kind};

#[derive(Clone, Copy)]
pub(crate) enum CredentialFilter<'a> {
    Id(&'a str),
    Digest(&'a Digest),
    DigestAtGate(&'a Digest, &'a GateKey),
    RefreshToken(&'a Digest),
    /// All that the Member with this id holds.
    Member(&'a str),
    MemberAndKind(&'a str, Kind),
    /// The one with this `id`, or without it all of that kind.
    OneOrAll {
        member_id: &'a str,
        kind: Kind,
        id: Option<&'a str>,
    },
    /// Without a `gate`, those meant for the portal.
    AtGate {
        member_id: &'a str,
        kind: Kind,
        gate: Option<&'a GateKey>,
    },
    /// A Member's portal sessions.
    PortalSessions(&'a str),
    Sessions(SessionFilter<'a>),
    /// The session with this id, and all that was derived from it.
    SessionAndDerived(&'a str),
    /// All that was derived from the sessions with these ids.
    DerivedFrom(&'a [&'a str]),
    RefreshTokensOfSession(Option<&'a str>),
    /// What this credential made, and what those made in turn.
    DescendantsOf(&'a Credential),
    Family(Option<&'a str>),
    Slot(&'a str),
    /// The tokens made for a slot, and those rotated from them.
    SlotOrRotated(&'a str),
    /// The same, without one that has yet to reach its Secret.
    DeliveredOrRotated(&'a str),
    /// A Member's tokens that were made or imported for an entry of their `tokens`.
    Declared(&'a str),
    /// A Member's tokens that were rotated from those.
    RotatedFromDeclared(&'a str),
    /// Tokens rotated from that of an EnrollmentRequest which is gone, or has been replaced.
    RotatedFromDeletedRequest,
    /// A Member's credentials that no resource declares, directly or by rotation.
    Undeclared(&'a str),
    /// A Member's credentials that were not made for a slot.
    WithoutSlot(&'a str),
    /// Tokens with this scope, and some without: check each.
    MayHaveScope(&'a str),
    Community(&'a str),
    /// A batch of those that have expired by this time.
    Expired(Timestamp),
}

/// Selects among portal sessions.
#[derive(Clone, Copy)]
pub(crate) enum SessionFilter<'a> {
    Id(&'a str),
    /// The one with this `id`, or without it all.
    OneOrAll {
        member_id: &'a str,
        id: Option<&'a str>,
    },
    AllExcept {
        member_id: &'a str,
        id: &'a str,
    },
    /// Those that the Member with this id started with a password.
    ByPassword(&'a str),
    ByPasswordExcept {
        member_id: &'a str,
        id: &'a str,
    },
    Provider(&'a str),
    MemberAtProvider {
        member_id: &'a str,
        provider: &'a str,
    },
    /// Those that a back-channel logout names. A session whose ID token had no `sid` is found by its subject alone.
    ProviderLogout {
        provider: &'a str,
        issuer: &'a str,
        session: Option<&'a str>,
        subject: Option<&'a str>,
    },
}
