use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use http::{HeaderName, HeaderValue};
use wicket_link::{Digest, Grant};

use super::holder::{Holder, Holders};
use crate::rate_limit::Subject;
use crate::request::Fields;

const NEVER: u64 = u64::MAX;

/// A grant as the sidecar keeps it. What every request reads comes first, so that one fetch from memory brings it all.
#[repr(C)]
pub struct Entry {
    pub holder: Arc<Holder>,
    expires_at: u64,
    pub refresh_at: u64,
    pub reporting: Throttle,
    outdated: AtomicBool,
    revoked: AtomicBool,
    pub is_static: bool,
    pub subject: Subject,
    pub cookie_renewal: Throttle,
    pub refreshing: Throttle,
    pub digest: Digest,
    pub credential: Box<str>,
}

impl Entry {
    pub fn new(digest: Digest, grant: Grant, holders: &mut Holders) -> Result<Self, http::Error> {
        let Grant { credential, kind, member, community, scopes, webhook_path, expires_at, refresh_at, headers } =
            grant;
        let mut fields = Fields::with_capacity(headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum());
        for (name, value) in headers {
            fields.push(HeaderName::try_from(name)?.as_str(), HeaderValue::try_from(value)?.as_bytes());
        }
        let subject = Subject::of(&member.id);
        Ok(Self {
            digest,
            holder: holders.share(Holder { kind, member, community, scopes, webhook_path, fields, subject }),
            subject: Subject::of(&credential),
            credential: credential.into(),
            expires_at: expires_at.unwrap_or(NEVER),
            refresh_at,
            is_static: false,
            outdated: AtomicBool::new(false),
            revoked: AtomicBool::new(false),
            refreshing: Throttle::default(),
            reporting: Throttle::default(),
            cookie_renewal: Throttle::default(),
        })
    }

    pub fn of_static_token(digest: Digest, grant: Grant) -> Result<Self, http::Error> {
        // An assertion's expiry must not end it: old clients go on with the database down.
        Ok(Self { is_static: true, expires_at: NEVER, ..Self::new(digest, grant, &mut Holders::default())? })
    }

    /// Takes over from an earlier entry for the same credential.
    pub fn succeed(&self, earlier: &Self) {
        self.refreshing.copy(&earlier.refreshing);
        self.reporting.copy(&earlier.reporting);
        self.cookie_renewal.copy(&earlier.cookie_renewal);
    }

    pub fn outdate(&self) {
        self.outdated.store(true, Relaxed);
    }

    /// Dead for good, so that its streams can end without a word to the operator.
    pub fn revoke(&self) {
        self.revoked.store(true, Relaxed);
        self.outdate();
    }

    pub fn is_revoked(&self) -> bool {
        self.revoked.load(Relaxed)
    }

    pub fn has_expired(&self, now: u64) -> bool {
        self.expires_at <= now
    }

    pub fn is_current(&self, now: u64) -> bool {
        !self.outdated.load(Relaxed) && !self.has_expired(now)
    }

    /// Current, and not yet due to be fetched again.
    pub fn is_fresh(&self, now: u64) -> bool {
        self.is_current(now) && now < self.refresh_at
    }

    /// Roughly, in bytes. As if it shared its holder with no other.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.credential.len() + self.holder.size()
    }
}

/// Lets something happen once in a while, without a lock.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn is_due(&self, now: u64, interval_seconds: u64) -> bool {
        let last = self.0.load(Relaxed);
        now.abs_diff(last) >= interval_seconds.max(1) && self.0.compare_exchange(last, now, Relaxed, Relaxed).is_ok()
    }

    pub fn restart(&self, now: u64) {
        self.0.store(now, Relaxed);
    }

    fn copy(&self, other: &Self) {
        self.restart(other.0.load(Relaxed));
    }
}
