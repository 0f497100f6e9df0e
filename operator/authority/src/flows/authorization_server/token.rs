//! The token endpoint, for third-party clients: redeems codes, and rotates refresh tokens.

use std::time::Duration;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use super::clients::{NOT_ALLOWED, USED_LIFETIME};
use super::resources::Resource;
use crate::authority::Authority;
use crate::credentials::{OAuthTokens, Redemption};
use crate::model::clock::MINUTE;
use crate::model::secret::digest_of;
use crate::model::{Actor, Client, Consent, Error, Kind, OAuthError, Result};
use crate::store::{CredentialFilter, Tx};

/// For this long, a swapped refresh token still works. Several windows of one client share their tokens, and have been
/// seen to present one eight minutes after another window did.
const REFRESH_GRACE: Duration = MINUTE.saturating_mul(10);

pub struct CodeGrant<'a> {
    pub client_id: &'a str,
    pub code: &'a str,
    pub code_verifier: &'a str,
    pub redirect_uri: Option<&'a str>,
    pub resource: Option<&'a str>,
}

pub struct RefreshGrant<'a> {
    pub client_id: &'a str,
    pub refresh_token: &'a str,
    pub scope: Option<&'a str>,
    pub resource: Option<&'a str>,
}

impl Authority {
    /// A code works once. One that comes again, or from someone who did not ask for it, has leaked.
    pub async fn redeem_oauth_code(&self, grant: CodeGrant<'_>, from: &Client) -> Result<OAuthTokens> {
        let (mut tx, code) = self.begin_redemption(grant.code, Kind::OAuthCode).await?;
        let consent = code.consent.clone().unwrap_or_default();
        let misuse = if code.spent_at.is_some() { Some("the code was used twice") } else { grant.mismatch(&consent) };
        if let Some(reason) = misuse {
            return end_as_leaked(tx, &code, reason, from).await;
        }
        let tokens = self.issue_to_client(&mut tx, &code, grant.resource, code.terms.scopes.clone()).await?;
        let event = tokens.access.credential.event("oauth_token.created", &code.member.name);
        tx.audit(&Actor::named(&code.member.name, from.address), event).await?;
        tx.commit().await?;
        Ok(tokens)
    }

    /// Swaps a refresh token for a new pair. One that was swapped before the grace has been copied.
    pub async fn refresh_oauth_token(&self, grant: RefreshGrant<'_>, from: &Client) -> Result<OAuthTokens> {
        let (mut tx, token) = self.begin_redemption(grant.refresh_token, Kind::OAuthRefresh).await?;
        let is_own = token.consent.as_ref().is_some_and(|consent| consent.client_id == grant.client_id);
        if token.spent_at.is_some_and(|spent_at| !is_own || spent_at + REFRESH_GRACE < tx.now) {
            return end_as_leaked(tx, &token, "a swapped refresh token was used again", from).await;
        }
        if !is_own {
            return Err(invalid_grant("the refresh token is another client's"));
        }
        let mut scopes = token.terms.scopes.clone();
        let is_asked = |scope: &String| grant.scope.unwrap_or_default().split(' ').any(|asked| asked == scope);
        // A client that names only such scopes as `offline_access` does not mean to give the others up.
        if scopes.iter().any(is_asked) {
            scopes.retain(is_asked);
        }
        let tokens = self.issue_to_client(&mut tx, &token, grant.resource, scopes).await?;
        tx.commit().await?;
        self.usage.record(&tokens.access.credential.id);
        Ok(tokens)
    }

    async fn begin_redemption(&self, secret: &str, kind: Kind) -> Result<(Tx, Redemption)> {
        let unknown = || invalid_grant("the code or refresh token is unknown, expired or revoked");
        let digest = digest_of(secret);
        // Anyone can send one, so an unknown one is refused before a write begins.
        let stored = self.store.read()?.credential(CredentialFilter::Digest(&digest)).await?;
        stored.filter(|stored| stored.kind == kind).ok_or_else(unknown)?;
        let mut tx = self.store.write().await?;
        let presented = tx.find_redemption(&digest).await?.ok_or_else(unknown)?;
        Ok((tx, presented))
    }

    async fn issue_to_client(
        &self,
        tx: &mut Tx,
        presented: &Redemption,
        resource: Option<&str>,
        scopes: Vec<String>,
    ) -> Result<OAuthTokens> {
        let (Some(gate), Some(consent), true) =
            (&presented.gate, &presented.consent, presented.is_of_allowed_client(&self.settings))
        else {
            return Err(invalid_grant(NOT_ALLOWED));
        };
        // A client forgets its tokens at `invalid_grant`, and a closed Gate may open again.
        let rules = tx.gate_rules(gate).await.map_err(|error| match error {
            Error::NotFound(_) => Error::Unavailable(format!("the Gate {gate} is closed")),
            other => other,
        })?;
        resource.map_or(Ok(()), |resource| Resource::check_at(&rules, resource))?;
        // The sidecar would refuse the new token, and the client would refresh without end.
        if !rules.communities.is_empty() && presented.terms.community.is_none() {
            return Err(invalid_grant("the Gate now admits communities: authorize the client again"));
        }
        let kept_until = tx.now + USED_LIFETIME;
        tx.mark_registered_client_used(&consent.client_id, kept_until).await?;
        tx.issue_oauth_tokens(presented, scopes).await
    }
}

impl CodeGrant<'_> {
    fn mismatch(&self, consent: &Consent) -> Option<&'static str> {
        let is_verifier = (43..=128).contains(&self.code_verifier.len())
            && self.code_verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        if self.client_id != consent.client_id {
            Some("the code is another client's")
        } else if self.redirect_uri.is_some_and(|uri| uri != consent.redirect_uri) {
            Some("redirect_uri is not the one that the code was sent to")
        } else if !is_verifier
            || BASE64_URL_SAFE_NO_PAD.encode(digest_of(self.code_verifier).0) != consent.code_challenge
        {
            Some("code_verifier does not match the code_challenge")
        } else {
            None
        }
    }
}

async fn end_as_leaked(mut tx: Tx, presented: &Redemption, reason: &str, from: &Client) -> Result<OAuthTokens> {
    tx.end_authorization(presented.authorization_id(), &Actor::anonymous(from.address), reason).await?;
    tx.commit().await?;
    Err(invalid_grant(reason))
}

fn invalid_grant(reason: &str) -> Error {
    OAuthError::new("invalid_grant", reason).into()
}
