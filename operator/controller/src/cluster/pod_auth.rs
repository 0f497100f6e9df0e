//! Checks that a caller on the link is a pod of the Gate that it names, by a TokenReview whose result is cached.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, ResourceExt};
use quick_cache::sync::Cache;
use tokio::sync::Semaphore;
use wicket_authority::{BoundObject, Error as AuthorityError, TokenBinding, digest_of};
use wicket_link::protocol::AUDIENCE;
use wicket_link::{Digest, GateKey};

use super::{Cluster, call_api};
use crate::{Error, Reason};

/// Marks a pod that answers another proxy's checks for a Gate. Nothing is injected into it.
const FORWARD_AUTH_LABEL: &str = "wicket.auth/forward-auth";
const RECHECK_AFTER: Duration = Duration::from_secs(120);
/// How long a cached review is used while the API server is down. It is long because the kubelet cannot renew the pod's
/// token then either.
const MAX_AGE_IN_OUTAGE: Duration = Duration::from_secs(24 * 3600);
/// How long the recheck of a known pod waits for the API server, before the cached review is used instead.
const RECHECK_TIMEOUT: Duration = Duration::from_secs(1);

pub struct TokenReviews {
    cache: Cache<Digest, CachedReview>,
    /// Limits concurrent reviews, so that callers with made-up tokens cannot flood the API server.
    permits: Semaphore,
}

impl Default for TokenReviews {
    fn default() -> Self {
        Self { cache: Cache::new(20_000), permits: Semaphore::new(16) }
    }
}

#[derive(Clone)]
struct CachedReview {
    gate: GateKey,
    pod: String,
    confirmed_at: Instant,
    attempted_at: Instant,
}

impl Cluster {
    pub async fn authorize_pod(&self, token: &str, gate: &GateKey) -> Result<(), AuthorityError> {
        let digest = digest_of(token);
        let cache = &self.token_reviews.cache;
        let labelled_gate = match cache.get(&digest).filter(|cached| cached.confirmed_at.elapsed() < MAX_AGE_IN_OUTAGE)
        {
            Some(cached) if cached.attempted_at.elapsed() < RECHECK_AFTER => cached.gate,
            Some(cached) => {
                cache.insert(digest, CachedReview { attempted_at: Instant::now(), ..cached.clone() });
                match tokio::time::timeout(RECHECK_TIMEOUT, self.review(token)).await {
                    Ok(Err(AuthorityError::Unavailable(_))) | Err(_) => cached.gate,
                    Ok(reviewed) => reviewed?,
                }
            }
            None => self.review(token).await?,
        };
        match labelled_gate == *gate {
            true => Ok(()),
            false => {
                Err(AuthorityError::Forbidden(format!("this pod is labelled for the Gate {labelled_gate}, not {gate}")))
            }
        }
    }

    /// The name of the pod whose token has just been authorized.
    pub fn pod_name(&self, token: &str) -> Option<String> {
        self.token_reviews.cache.get(&digest_of(token)).map(|cached| cached.pod)
    }

    async fn review(&self, token: &str) -> Result<GateKey, AuthorityError> {
        let _permit = self.token_reviews.permits.acquire().await;
        let found = self.gate_of(token).await.map_err(|error| AuthorityError::Unavailable(error.message))?;
        let Some((gate, pod)) = found else {
            self.token_reviews.cache.remove(&digest_of(token));
            return Err(AuthorityError::Unauthenticated(
                "the token is not that of a pod labelled with a Gate".to_owned(),
            ));
        };
        let now = Instant::now();
        self.token_reviews
            .cache
            .insert(digest_of(token), CachedReview { gate: gate.clone(), pod, confirmed_at: now, attempted_at: now });
        Ok(gate)
    }

    /// The Gate that the token's pod is labelled with, and that pod's name.
    async fn gate_of(&self, token: &str) -> Result<Option<(GateKey, String)>, Error> {
        let reviewed = self.review_token(token, AUDIENCE).await?;
        let Some(TokenBinding { namespace, pod: Some(BoundObject { name, uid }), .. }) = reviewed else {
            return Ok(None);
        };
        let api = Api::<Pod>::namespaced(self.client.clone(), &namespace);
        let pod = match call_api("read a pod", api.get_metadata(&name)).await {
            Err(error) if error.reason == Reason::NotFound => return Ok(None),
            pod => pod?,
        };
        // A pod of the same name may have replaced the one that the token is bound to.
        if pod.uid() != Some(uid) {
            return Ok(None);
        }
        let label = pod.labels().get(wicket_crds::GATE_LABEL).or(pod.labels().get(FORWARD_AUTH_LABEL));
        Ok(label.map(|gate| (GateKey { namespace, name: gate.clone() }, name)))
    }
}
