//! Looks credentials up: in one batch, or one by one if the operator does not support batches.

use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use wicket_link::protocol::{Answer, Finding, LOOKUP, LOOKUPS, Lookup, Lookups, WORKLOAD, WorkloadToken};
use wicket_link::{Digest, Grant};

use super::{Link, LinkError, MAX_MESSAGE};

const SINGLE_CALLS_AT_ONCE: usize = 8;

impl Link {
    /// A finding for each digest, in order.
    pub async fn look_up(&self, digests: &[Digest]) -> Result<Vec<Finding>, LinkError> {
        if self.supports_batches() {
            let lookups = Lookups { digests: digests.to_vec() };
            match self.call_with_limit(MAX_MESSAGE * digests.len(), LOOKUPS, &lookups).await {
                Err(LinkError::Refused(StatusCode::NOT_FOUND, _)) => self.supports_batches.store(false, Relaxed),
                findings => return findings,
            }
        }
        let calls = stream::iter(digests.to_vec()).map(|digest| self.look_up_one(digest));
        calls.buffered(SINGLE_CALLS_AT_ONCE).try_collect().await
    }

    pub async fn look_up_workload(&self, token: &str) -> Result<Finding, LinkError> {
        match self.call(WORKLOAD, &WorkloadToken { token: token.to_owned() }).await {
            Err(LinkError::Refused(StatusCode::NOT_FOUND, _)) => {
                Ok(Finding::Rejected { reason: "the operator is too old to verify a workload's token".to_owned() })
            }
            finding => finding,
        }
    }

    pub fn supports_batches(&self) -> bool {
        self.supports_batches.load(Relaxed)
    }

    async fn look_up_one(&self, digest: Digest) -> Result<Finding, LinkError> {
        match self.call::<Answer<Grant>>(LOOKUP, &Lookup { digest }).await {
            // The failure may concern only this credential.
            Err(LinkError::Refused(StatusCode::INTERNAL_SERVER_ERROR, _)) => Ok(Finding::Failed),
            answer => answer.map(Finding::from),
        }
    }
}
