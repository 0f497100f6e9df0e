use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{HeaderName, HeaderValue};
use wicket_link::{Digest, Grant};

use super::principal::{Principal, PrincipalInterner};
use crate::http::HeaderLines;
use crate::util::Throttle;
use crate::util::rate_limit::BucketKey;

const NEVER: u64 = u64::MAX;

/// A grant as the sidecar keeps it. What every request reads comes first, so that it shares a cache line.
#[repr(C)]
pub struct GrantEntry {
    pub principal: Arc<Principal>,
    expires_at: u64,
    pub refresh_at: u64,
    pub report_throttle: Throttle,
    stale: AtomicBool,
    revoked: AtomicBool,
    pub is_static: bool,
    pub bucket_key: BucketKey,
    pub cookie_throttle: Throttle,
    pub refresh_throttle: Throttle,
    pub digest: Digest,
    pub credential: Box<str>,
    /// Kept for an open stream, since the operator cannot find a workload's grant again by its digest.
    pub workload_token: Option<WorkloadToken>,
}

/// A workload's JWT. It cannot be printed.
#[derive(Clone)]
pub struct WorkloadToken(pub Arc<str>);

impl GrantEntry {
    pub fn new(digest: Digest, grant: Grant, principals: &mut PrincipalInterner) -> Result<Self, http::Error> {
        let Grant { credential, kind, member, community, scopes, webhook_path, expires_at, refresh_at, headers } =
            grant;
        let mut identity_headers =
            HeaderLines::with_capacity(headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum());
        for (name, value) in headers {
            identity_headers.push(HeaderName::try_from(name)?.as_str(), HeaderValue::try_from(value)?.as_bytes());
        }
        let bucket_key = BucketKey::of(&member.id);
        Ok(Self {
            digest,
            principal: principals.intern(Principal {
                kind,
                member,
                community,
                scopes,
                webhook_path,
                identity_headers,
                bucket_key,
            }),
            bucket_key: BucketKey::of(&credential),
            credential: credential.into(),
            workload_token: None,
            expires_at: expires_at.unwrap_or(NEVER),
            refresh_at,
            is_static: false,
            stale: AtomicBool::new(false),
            revoked: AtomicBool::new(false),
            refresh_throttle: Throttle::default(),
            report_throttle: Throttle::default(),
            cookie_throttle: Throttle::default(),
        })
    }

    pub fn of_static_token(digest: Digest, grant: Grant) -> Result<Self, http::Error> {
        // An assertion's expiry must not end it: old clients go on with the database down.
        Ok(Self { is_static: true, expires_at: NEVER, ..Self::new(digest, grant, &mut PrincipalInterner::default())? })
    }

    pub fn with_workload_token(self, workload_token: Option<WorkloadToken>) -> Self {
        Self { workload_token, ..self }
    }

    /// Takes over from an earlier entry for the same credential.
    pub fn inherit_throttles(&self, earlier: &Self) {
        self.refresh_throttle.copy_from(&earlier.refresh_throttle);
        self.report_throttle.copy_from(&earlier.report_throttle);
        self.cookie_throttle.copy_from(&earlier.cookie_throttle);
    }

    pub fn mark_stale(&self) {
        self.stale.store(true, Relaxed);
    }

    /// Permanent, so that its streams can be ended without a lookup.
    pub fn revoke(&self) {
        self.revoked.store(true, Relaxed);
        self.mark_stale();
    }

    pub fn is_revoked(&self) -> bool {
        self.revoked.load(Relaxed)
    }

    pub fn has_expired(&self, now: u64) -> bool {
        self.expires_at <= now
    }

    pub fn is_current(&self, now: u64) -> bool {
        !self.stale.load(Relaxed) && !self.has_expired(now)
    }

    /// Current, and not yet due to be fetched again.
    pub fn is_fresh(&self, now: u64) -> bool {
        self.is_current(now) && now < self.refresh_at
    }

    /// Roughly, in bytes. As if it shared its principal with no other entry.
    pub fn size(&self) -> usize {
        let token_bytes = self.workload_token.as_ref().map_or(0, |token| token.0.len());
        size_of::<Self>() + self.credential.len() + token_bytes + self.principal.size()
    }
}
