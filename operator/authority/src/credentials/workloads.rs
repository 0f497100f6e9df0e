//! The grant for a token that a cluster or an outside issuer gave to a workload.
//!
//! Wicket makes no credential for it. Each lookup reads the Member's entries afresh, so a grant cannot outrank them.

use jiff::Timestamp;
use wicket_link::protocol::Finding;
use wicket_link::{CredentialKind, GateKey, Grant, Scopes};

use super::grants::{Holder, base_grant, unix_seconds, with_headers};
use crate::authority::Authority;
use crate::idp::WorkloadToken;
use crate::model::secret::digest_of;
use crate::model::{Error, Result, ServiceAccounts, WorkloadIdentity, WorkloadSelector, workload_credential_id};
use crate::store::{CaBundle, ReviewedToken, WorkloadClaim};

/// A workload whose token is genuine, and the Member who alone claims it.
struct VerifiedWorkload {
    identity: WorkloadIdentity,
    member_id: String,
    credential_id: String,
    expires_at: Timestamp,
}

impl Authority {
    /// Without a `cluster`, only outside issuers' tokens can be verified.
    pub async fn lookup_workload(
        &self,
        gate: &GateKey,
        token: &str,
        cluster: Option<&dyn ServiceAccounts>,
    ) -> Result<Finding> {
        match self.grant_workload(gate, token, cluster).await {
            Ok(grant) => Ok(Finding::Granted(Box::new(grant))),
            Err(Error::Unauthenticated(reason)) => Ok(Finding::Rejected { reason }),
            Err(Error::Forbidden(reason) | Error::NotFound(reason) | Error::Invalid(reason)) => {
                Ok(Finding::Forbidden { reason })
            }
            Err(Error::ProviderDown(_)) => Ok(Finding::Failed),
            Err(outage) => Err(outage),
        }
    }

    async fn grant_workload(
        &self,
        gate: &GateKey,
        token: &str,
        cluster: Option<&dyn ServiceAccounts>,
    ) -> Result<Grant> {
        // The Gate comes first, so that a pod without one learns nothing of the token.
        let mut rules = self.store.read()?.gate_rules(gate).await?;
        rules.headers.workload.get_or_insert(true);
        let token = WorkloadToken::read(token, &gate.audience(), self.clock().now(), self.settings.clock_leeway)?;
        let VerifiedWorkload { identity, member_id, credential_id, expires_at } =
            self.verify_workload(gate, &token, cluster).await?;

        let mut db = self.store.read()?;
        let member = db.member_by_id(&member_id).await?.filter(|member| !member.suspended);
        let member = member.ok_or_else(|| Error::Unauthenticated(format!("the Member for {identity} is suspended")))?;
        let terms = identity.terms_at(gate, &member.workloads, self.settings.require_gates)?;
        let community = db.select_community(&member, &rules, terms.community.as_deref()).await?;
        for entry in member.workloads.iter().filter(|entry| entry.selector.matches(&identity)) {
            self.usage.record(&workload_credential_id(&entry.selector, ""));
        }
        let grant = Grant {
            kind: CredentialKind::Token,
            scopes: Scopes::Only(terms.scopes),
            expires_at: Some(unix_seconds(expires_at)),
            ..base_grant(credential_id, &member, community, db.now)
        };
        let holder = Holder { workload: Some(identity.name()), requests: db.requests_in_effect(&member).await? };
        with_headers(&mut db, &self.settings, &self.vault, grant, holder, gate, &rules).await
    }

    /// Another cluster's token looks like one of ours, and both clusters may have the same name for themselves. So the
    /// signature tells them apart, and what this cluster signed never matches an entry for an issuer.
    async fn verify_workload(
        &self,
        gate: &GateKey,
        token: &WorkloadToken<'_>,
        cluster: Option<&dyn ServiceAccounts>,
    ) -> Result<VerifiedWorkload> {
        let mut on_issuer = self.store.read()?.workload_claims(&token.issuer).await?;
        // An `iss` can be made to look like a ServiceAccount's name.
        on_issuer.retain(|claim| matches!(claim.selector, WorkloadSelector::Issuer { .. }));
        let identity = token.identity_at_issuer();
        let if_unnamed = match (token.service_account(), cluster) {
            (Some(account), Some(cluster)) => {
                let stored = self.store.read()?.reviewed_token(&digest_of(token.text)).await?;
                let is_signed = match stored {
                    Some(_) => Some(true),
                    None => self.workload_issuers.is_signed_by_cluster(token, cluster).await,
                };
                if is_signed.unwrap_or_else(|| !on_issuer.iter().any(|claim| claim.selector.matches(&identity))) {
                    let review = self.review_token(gate, token, &account, is_signed.is_some(), cluster);
                    return self.verify_service_account(&account, stored, review).await;
                }
                "the token's signature is not this cluster's, and no Member's workloads name the token's issuer"
            }
            (Some(_), None) => {
                "no Member's workloads name the token's issuer, and there is no cluster here to verify a ServiceAccount's"
            }
            (None, _) => "no Member's workloads name the token's issuer",
        };
        if on_issuer.is_empty() {
            return Err(Error::Unauthenticated(if_unnamed.to_owned()));
        }
        self.verify_at_issuer(token, identity, on_issuer).await
    }

    /// `review` is run only if none is `stored`, and one Member claims the account.
    async fn verify_service_account(
        &self,
        account: &str,
        stored: Option<ReviewedToken>,
        review: impl Future<Output = Result<ReviewedToken>>,
    ) -> Result<VerifiedWorkload> {
        let identity = WorkloadIdentity::ServiceAccount(account.to_owned());
        let member_id = identity.sole_claimant(self.store.read()?.workload_claims(account).await?)?.member_id;
        let ReviewedToken { binding, ended, expires_at } = match stored {
            Some(stored) => stored,
            None => review.await?,
        };
        match ended {
            Some(reason) => Err(Error::Unauthenticated(reason)),
            None => Ok(VerifiedWorkload { identity, member_id, credential_id: binding.credential_id(), expires_at }),
        }
    }

    /// `claims` are those on the token's issuer, of which there is at least one.
    async fn verify_at_issuer(
        &self,
        token: &WorkloadToken<'_>,
        identity: WorkloadIdentity,
        mut claims: Vec<WorkloadClaim>,
    ) -> Result<VerifiedWorkload> {
        // The signature is checked even if no claim matches, so that a forger cannot probe for what is pinned.
        let trusting = claims.iter().find(|claim| claim.selector.matches(&identity)).unwrap_or(&claims[0]);
        let ca_bundle = match self.store.read()?.workload_ca_bundle(&trusting.member_id, &trusting.selector).await? {
            CaBundle::NotNeeded => None,
            CaBundle::Pem(pem) => Some(pem),
            CaBundle::Missing => return Err(Error::ProviderDown("the issuer's CA bundle is missing".to_owned())),
        };
        if !self.workload_issuers.is_signed_by_issuer(token, ca_bundle.as_deref()).await? {
            return Err(Error::Unauthenticated(format!("the token's signature is not that of {}", token.issuer)));
        }
        claims.retain(|claim| claim.selector.matches(&identity));
        claims.dedup_by(|one, other| one.member_id == other.member_id);
        let WorkloadClaim { member_id, selector, .. } = identity.sole_claimant(claims)?;
        let credential_id = workload_credential_id(&selector, identity.name());
        Ok(VerifiedWorkload { identity, member_id, credential_id, expires_at: token.expires_at })
    }
}
