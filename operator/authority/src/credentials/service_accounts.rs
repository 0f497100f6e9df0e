//! ServiceAccount tokens: each is reviewed once, and ends with its account or its pod.

use wicket_link::GateKey;

use crate::authority::Authority;
use crate::idp::WorkloadToken;
use crate::model::clock::{DAY, MINUTE};
use crate::model::secret::digest_of;
use crate::model::{Actor, Change, Error, Limit, Result, ServiceAccounts, TokenBinding};
use crate::store::ReviewedToken;

// Both count for one account at one Gate.
const REVIEWS: Limit = Limit { name: "token-reviews", attempts: 3000, per: MINUTE };
/// For a cluster that does not give its keys, where a forgery costs a review too.
const UNCHECKED_REVIEWS: Limit = Limit { name: "unchecked-token-reviews", attempts: 120, per: MINUTE };
const MAX_TOKENS_OF_ACCOUNT: i64 = 50_000;

impl Authority {
    /// Has the cluster review a token that says that it is of `account`, and stores the result. `is_signed` says
    /// that its signature has been checked already.
    pub(super) async fn review_token(
        &self,
        gate: &GateKey,
        token: &WorkloadToken<'_>,
        account: &str,
        is_signed: bool,
        cluster: &dyn ServiceAccounts,
    ) -> Result<ReviewedToken> {
        if token.is_bound_to_secret_or_node() {
            let problem = "the token is bound to a Secret or a node, which Wicket does not watch: bind it to a pod";
            return Err(Error::Unauthenticated(problem.to_owned()));
        }
        let limit = if is_signed { REVIEWS } else { UNCHECKED_REVIEWS };
        self.attempt(limit, &Actor::named(&format!("serviceaccount:{account}@{gate}"), None)).await?;
        let binding = cluster.review(token.text, &gate.audience()).await?;
        if binding.account_name() != account {
            return Err(Error::Unauthenticated("the cluster takes the token for another account's".to_owned()));
        }

        let mut tx = self.store.write().await?;
        if tx.count_reviewed_tokens(account).await? >= MAX_TOKENS_OF_ACCOUNT {
            return Err(Error::Forbidden(format!("{account} has {MAX_TOKENS_OF_ACCOUNT} unexpired tokens in use")));
        }
        // A token that lasts longer is reviewed again, so that the account's pods are not watched for ever.
        let expires_at = token.expires_at.min(tx.now + DAY);
        let digest = digest_of(token.text);
        let reviewed = ReviewedToken { binding, ended: None, expires_at };
        tx.upsert_reviewed_token(&digest, &reviewed).await?;
        let stored = tx.reviewed_token(&digest).await?;
        tx.commit().await?;
        self.token_reviewed.notify_one();
        Ok(stored.unwrap_or(reviewed))
    }

    /// The accounts and pods that unexpired tokens rest on. Whoever gives lookups a cluster must watch these.
    pub async fn token_bindings(&self) -> Result<Vec<TokenBinding>> {
        self.store.read()?.live_token_bindings().await
    }

    /// Resolves when this replica has added to [`Authority::token_bindings`]. It serves one caller.
    pub async fn token_binding_added(&self) {
        self.token_reviewed.notified().await;
    }

    /// Ends the tokens whose account or pod has gone, each with the reason that its holder is then told.
    pub async fn end_bound_tokens(&self, gone: &[(TokenBinding, String)]) -> Result<()> {
        if gone.is_empty() {
            return Ok(());
        }
        let mut tx = self.store.write().await?;
        for (binding, reason) in gone {
            if tx.end_reviewed_tokens(binding, reason).await? {
                tx.announce(Change::Revoked { credential: binding.credential_id(), member: String::new() });
            }
        }
        tx.commit().await
    }
}
