//! The provider's addresses that a browser is sent to, to sign in and to sign out.

use oauth2::{CsrfToken, PkceCodeChallenge, Scope};
use serde::{Deserialize, Serialize};

use super::code_flow::Challenge;
use super::{Connection, Consent, Endpoints, IdpResult};
use crate::model::ProviderKind;

/// How one authorization request differs from the usual.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct AuthorizeOptions {
    /// Let the person choose another account.
    pub choose_account: bool,
    /// An index into [`LEFT_OUT`].
    fallback: usize,
}

/// The scopes to do without, at each further try after `invalid_scope`. An issuer may list one that our client lacks.
const LEFT_OUT: [&[&str]; 4] = [&[], &["groups"], &[OFFLINE_ACCESS], &["groups", OFFLINE_ACCESS]];
pub(super) const OFFLINE_ACCESS: &str = "offline_access";

impl AuthorizeOptions {
    pub fn new(choose_account: bool) -> Self {
        Self { choose_account, fallback: 0 }
    }

    pub fn left_out(self) -> &'static [&'static str] {
        LEFT_OUT.get(self.fallback).copied().unwrap_or_default()
    }
}

impl Connection {
    pub async fn authorization_url(
        &self,
        state: &str,
        challenge: &Challenge,
        options: AuthorizeOptions,
    ) -> IdpResult<String> {
        // If the provider is down, show our error page rather than the browser's.
        self.adapter.check().await?;
        let endpoints = self.adapter.endpoints().await?;
        let client = self.client(&endpoints)?;
        let mut scopes = self.scopes(&endpoints).to_vec();
        scopes.retain(|scope| !options.left_out().contains(&scope.as_str()));
        let mut request = client
            .authorize_url(|| CsrfToken::new(state.to_owned()))
            .add_scopes(scopes.iter().cloned().map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&challenge.verifier));
        if self.provider.kind == ProviderKind::Oidc {
            request = request.add_extra_param("nonce", &challenge.nonce);
            if !scopes.iter().any(|scope| scope == "openid") {
                request = request.add_scope(Scope::new("openid".to_owned()));
            }
        }
        for (name, value) in &endpoints.parameters {
            request = request.add_extra_param(*name, *value);
        }
        let needs_consent = match endpoints.consent {
            Consent::WithOfflineAccess => scopes.iter().any(|scope| scope == OFFLINE_ACCESS),
            other => other == Consent::Always,
        };
        let consent = self.provider.prompt_consent.unwrap_or(needs_consent).then_some("consent");
        let prompts =
            Vec::from_iter(endpoints.account_prompt.filter(|_| options.choose_account).into_iter().chain(consent));
        if !prompts.is_empty() {
            request = request.add_extra_param("prompt", prompts.join(" "));
        }
        Ok(request.url().0.into())
    }

    fn scopes<'a>(&'a self, endpoints: &'a Endpoints) -> &'a [String] {
        if self.provider.scopes.is_empty() { &endpoints.scopes } else { &self.provider.scopes }
    }

    /// What to try after the provider has answered `options` with `invalid_scope`, if anything is left.
    pub async fn with_fewer_scopes(&self, options: AuthorizeOptions) -> IdpResult<Option<AuthorizeOptions>> {
        let endpoints = self.adapter.endpoints().await?;
        let is_asked_for = |scope: &&str| self.scopes(&endpoints).iter().any(|asked| asked == scope);
        let next = (options.fallback + 1..LEFT_OUT.len()).find(|index| LEFT_OUT[*index].iter().all(is_asked_for));
        Ok(next.map(|fallback| AuthorizeOptions { fallback, ..options }))
    }

    /// OpenID Connect RP-initiated logout. The provider returns the browser to `back`, with `state`.
    pub async fn end_session_url(&self, id_token: Option<&str>, back: &str, state: &str) -> IdpResult<Option<String>> {
        let Some(mut url) = self.adapter.endpoints().await?.end_session else { return Ok(None) };
        url.query_pairs_mut()
            .append_pair("client_id", &self.provider.client_id)
            .extend_pairs(id_token.map(|token| ("id_token_hint", token)))
            .append_pair("post_logout_redirect_uri", back)
            .append_pair("state", state);
        Ok(Some(url.into()))
    }
}
