//! The authorization code flow with PKCE.

use std::pin::Pin;

use http::StatusCode;
use jiff::Timestamp;
use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse, BasicTokenType,
};
use oauth2::{
    AsyncHttpClient, AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, EndpointNotSet, EndpointSet,
    HttpRequest, HttpResponse, PkceCodeVerifier, RedirectUrl, RefreshToken, RequestTokenError, StandardRevocableToken,
    StandardTokenResponse, TokenResponse, TokenUrl,
};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::http::{Http, loggable_url, require_up};
use super::refusals::classify;
use super::{Connection, Endpoints, IdpError, IdpResult, parse_url};
use crate::model::Result;
use crate::model::clock::{MINUTE, after};
use crate::model::secret::random_secret;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct IdTokenField {
    id_token: Option<String>,
}

impl oauth2::ExtraTokenFields for IdTokenField {}

type Granted = StandardTokenResponse<IdTokenField, BasicTokenType>;
pub(super) type Client = oauth2::Client<
    BasicErrorResponse,
    Granted,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointSet,
>;

/// The nonce and PKCE verifier that bind a provider's response to one sign-in.
#[derive(Serialize, Deserialize)]
pub(crate) struct Challenge {
    pub nonce: String,
    pub(super) verifier: PkceCodeVerifier,
}

impl Challenge {
    pub fn new() -> Self {
        let random = || random_secret().expose_secret().to_owned();
        Self { nonce: random(), verifier: PkceCodeVerifier::new(random()) }
    }
}

/// Kept sealed, to ask about the person again later.
#[derive(Serialize, Deserialize)]
pub(crate) struct Tokens {
    pub(super) access: String,
    refresh: Option<RefreshToken>,
    expires_at: Option<Timestamp>,
    #[serde(skip)]
    pub(super) id_token: Option<String>,
    /// A later answer without an ID token then says nothing of groups.
    pub(super) groups_need_id_token: bool,
    /// Wicket had to leave the scope `groups` out, so an answer without groups says nothing of them.
    #[serde(default)]
    pub lacks_groups_scope: bool,
    /// The sign-in's ID token, if the provider has `endSession`. The first recheck drops it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub logout_hint: Option<String>,
}

impl Connection {
    /// RFC 9207.
    pub async fn check_callback_issuer(&self, given: Option<&str>) -> IdpResult<()> {
        let endpoints = self.adapter.endpoints().await?;
        match (given, endpoints.callback_issuer) {
            (Some(given), Some(expected)) if given != expected => {
                Err(IdpError::Unusable(format!("the callback names the issuer {given:?}, not {expected:?}")))
            }
            (None, _) if endpoints.requires_callback_issuer => {
                Err(IdpError::Unusable("the callback names no issuer".to_owned()))
            }
            _ => Ok(()),
        }
    }

    pub async fn exchange(&self, code: &str, challenge: &Challenge) -> IdpResult<Tokens> {
        let client = self.client(&self.adapter.endpoints().await?)?;
        let request = client
            .exchange_code(AuthorizationCode::new(code.to_owned()))
            .set_pkce_verifier(PkceCodeVerifier::new(challenge.verifier.secret().clone()));
        let tokens = self.read_tokens(request.request_async(&self.http).await)?;
        Ok(Tokens { logout_hint: tokens.id_token.clone().filter(|_| self.provider.end_session), ..tokens })
    }

    /// Tokens that work now, or `None` if these have run out and cannot be renewed.
    pub async fn renew(&self, old: Tokens) -> IdpResult<Option<Tokens>> {
        let Some(refresh) = old.refresh else {
            let soon = self.clock.now() + MINUTE;
            return Ok(old.expires_at.is_none_or(|expiry| soon < expiry).then_some(old));
        };
        let client = self.client(&self.adapter.endpoints().await?)?;
        let new = self.read_tokens(client.exchange_refresh_token(&refresh).request_async(&self.http).await)?;
        Ok(Some(Tokens {
            refresh: new.refresh.or(Some(refresh)),
            groups_need_id_token: old.groups_need_id_token,
            lacks_groups_scope: old.lacks_groups_scope,
            ..new
        }))
    }

    /// Offers a code that cannot be right: a provider that knows the client refuses only the code.
    pub async fn test(&self) -> IdpResult<()> {
        self.adapter.check().await?;
        match self.exchange("wicket-settings-test", &Challenge::new()).await {
            Ok(_) | Err(IdpError::Refused(..)) => Ok(()),
            Err(failure) => Err(failure),
        }
    }

    pub(super) fn client(&self, endpoints: &Endpoints) -> IdpResult<Client> {
        Ok(oauth2::Client::new(ClientId::new(self.provider.client_id.clone()))
            .set_client_secret(ClientSecret::new(self.client_secret.expose_secret().to_owned()))
            .set_auth_type(if endpoints.secret_in_body { AuthType::RequestBody } else { AuthType::BasicAuth })
            .set_redirect_uri(RedirectUrl::from_url(parse_url("callback URL", &self.callback_url)?))
            .set_auth_uri(AuthUrl::from_url(endpoints.authorize.clone()))
            .set_token_uri(TokenUrl::from_url(endpoints.token.clone())))
    }

    fn read_tokens(
        &self,
        answer: Result<Granted, RequestTokenError<IdpError, BasicErrorResponse>>,
    ) -> IdpResult<Tokens> {
        match answer {
            Ok(granted) => Ok(Tokens {
                access: granted.access_token().secret().clone(),
                refresh: granted.refresh_token().cloned(),
                expires_at: granted.expires_in().map(|lifetime| after(self.clock.now(), lifetime)),
                id_token: granted.extra_fields().id_token.clone(),
                groups_need_id_token: false,
                lacks_groups_scope: false,
                logout_hint: None,
            }),
            Err(RequestTokenError::Request(failure)) => Err(failure),
            Err(RequestTokenError::ServerResponse(refusal)) => {
                let description = refusal.error_description().map_or("", String::as_str);
                Err(classify(self.provider.kind, refusal.error().as_ref(), description))
            }
            // The parser's message could quote a token.
            Err(_) => Err(IdpError::Unusable("the token endpoint's answer is not an OAuth token response".to_owned())),
        }
    }
}

impl<'c> AsyncHttpClient<'c> for Http {
    type Error = IdpError;
    type Future = Pin<Box<dyn Future<Output = IdpResult<HttpResponse>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let request: reqwest::Request =
                request.try_into().map_err(|_| IdpError::Unusable("the token endpoint is malformed".to_owned()))?;
            let place = loggable_url(request.url());
            let mut answer = self.send_any_status(request).await?;
            let error = serde_json::from_slice::<BasicErrorResponse>(answer.body()).ok();
            // Dex sends this when its connector no longer knows the person.
            let is_from_dex = answer.status() == StatusCode::INTERNAL_SERVER_ERROR
                && error.as_ref().is_some_and(|error| error.error().as_ref() == "invalid_request");
            if !is_from_dex {
                answer = require_up(&place, answer)?;
            }
            // GitHub sends its errors with status 200.
            if error.is_some() {
                *answer.status_mut() = StatusCode::BAD_REQUEST;
            }
            Ok(answer)
        })
    }
}
