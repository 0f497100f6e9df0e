//! Checks the signature of a workload's token, with the keys of an outside issuer or of the cluster.

use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use serde::de::IgnoredAny;
use tokio::time::timeout;
use wicket_link::Digest;

use super::http::Http;
use super::jwks::{KeyCache, KeySet};
use super::oidc::discover_jwks_uri;
use super::workload_token::WorkloadToken;
use super::{IdpError, IdpResult};
use crate::model::clock::Clock;
use crate::model::secret::digest_of;
use crate::model::{Error, Result, ServiceAccounts};

const MAX_ISSUERS: usize = 2000;
const MAX_CA_BUNDLE: usize = 1 << 20;
/// A sidecar waits five seconds for its answer, and the last good keys may still give one.
const FETCH_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a token that the last keys open waits for newer ones. This lookup may be what ends an open stream.
const REFRESH_WAIT: Duration = Duration::from_millis(400);
/// Each token that waits for a slow issuer takes one of a sidecar's few calls from the other issuers' tokens.
const MAX_WAIT: Duration = Duration::from_millis(1500);
/// Shorter than an issuer's, since a review may follow.
const CLUSTER_FETCH_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct WorkloadIssuers {
    clock: Clock,
    /// By URL and CA bundle, so that keys which one entry's CA vouched for serve no entry that does not trust it.
    outside: Cache<(String, Option<Digest>), Arc<KeyCache>>,
    cluster: KeyCache,
}

impl WorkloadIssuers {
    pub fn new(clock: Clock) -> Self {
        Self { outside: Cache::new(MAX_ISSUERS), cluster: KeyCache::new(clock.clone()), clock }
    }

    /// Whether the issuer that the token names signed it. This contacts that issuer, so a Member must name it too.
    pub async fn is_signed_by_issuer(&self, token: &WorkloadToken<'_>, ca_bundle: Option<&str>) -> Result<bool> {
        let issuer = &token.issuer;
        let create = || Ok::<_, Error>(Arc::new(KeyCache::new(self.clock.clone()).with_max_wait(MAX_WAIT)));
        let keys = self.outside.get_or_insert_with(&(issuer.clone(), ca_bundle.map(digest_of)), create)?;
        let source = Arc::new((issuer.clone(), ca_bundle.map(str::to_owned)));
        let fetch = move || {
            let source = source.clone();
            async move { fetch_keys(&source.0, FETCH_TIMEOUT, download_keys(&source.0, source.1.as_deref())).await }
        };
        if keys.has_stale_key_for(&token.signed) {
            let (keys, fetch) = (keys.clone(), fetch.clone());
            let refresh = tokio::spawn(async move { keys.load(fetch).await });
            if !matches!(timeout(REFRESH_WAIT, refresh).await, Ok(Ok(Ok(())))) {
                return Ok(true);
            }
        }
        match keys.verify::<IgnoredAny, _>(&token.signed, fetch).await {
            Ok(None) if keys.is_empty() => Err(Error::ProviderDown(format!("{issuer} publishes no usable key"))),
            Ok(claims) => Ok(claims.is_some()),
            Err(failure) => Err(Error::ProviderDown(failure.to_string())),
        }
    }

    /// `None` if the cluster does not give its keys.
    pub async fn is_signed_by_cluster(&self, token: &WorkloadToken<'_>, cluster: &dyn ServiceAccounts) -> Option<bool> {
        let download = || async move {
            let keys = cluster.signing_keys().await.map_err(|error| IdpError::Down(error.to_string()))?;
            serde_json::from_value(keys).map_err(|error| IdpError::Unusable(error.to_string()))
        };
        let fetch = || fetch_keys("this cluster", CLUSTER_FETCH_TIMEOUT, download());
        self.cluster.verify::<IgnoredAny, _>(&token.signed, fetch).await.ok().map(|claims| claims.is_some())
    }
}

async fn download_keys(issuer: &str, ca_bundle: Option<&str>) -> IdpResult<KeySet> {
    let http = Http::new(ca_bundle)?;
    http.get_key_set(&discover_jwks_uri(&http, issuer).await?).await
}

async fn fetch_keys(
    issuer: &str,
    limit: Duration,
    download: impl Future<Output = IdpResult<KeySet>>,
) -> IdpResult<KeySet> {
    let too_slow = |_| Err(IdpError::Down(format!("there was no answer within {} seconds", limit.as_secs())));
    let fetched = timeout(limit, download).await.unwrap_or_else(too_slow);
    fetched.inspect_err(|cause| tracing::warn!(issuer, %cause, "cannot fetch the keys that sign workloads' tokens"))
}

pub(crate) fn check_ca_bundle(pem: &str) -> Result<()> {
    if pem.len() > MAX_CA_BUNDLE {
        return Err(Error::Invalid(format!("the CA bundle is longer than {MAX_CA_BUNDLE} bytes")));
    }
    Http::new(Some(pem)).map(drop).map_err(|problem| Error::Invalid(problem.to_string()))
}
