//! The authorization code flow with PKCE.

use std::pin::Pin;

use http::StatusCode;
use jiff::Timestamp;
use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse, BasicTokenType,
};
use oauth2::{
    AsyncHttpClient, AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointNotSet,
    EndpointSet, HttpRequest, HttpResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RefreshToken,
    RequestTokenError, Scope, StandardRevocableToken, StandardTokenResponse, TokenResponse, TokenUrl,
};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::http::Http;
use super::{Connection, Endpoints, IdpError, IdpResult, parse_url};
use crate::model::clock::{MINUTE, after};
use crate::model::secret::random_secret;
use crate::model::{ProviderKind, Result};

#[derive(Debug, Serialize, Deserialize)]
struct IdTokenField {
    id_token: Option<String>,
}

impl oauth2::ExtraTokenFields for IdTokenField {}

type Granted = StandardTokenResponse<IdTokenField, BasicTokenType>;
type Client = oauth2::Client<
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
    verifier: PkceCodeVerifier,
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
}

impl Connection {
    pub async fn authorization_url(&self, state: &str, challenge: &Challenge) -> IdpResult<String> {
        // If the provider is down, show our error page rather than the browser's.
        self.adapter.check().await?;
        let endpoints = self.adapter.endpoints().await?;
        let client = self.client(&endpoints)?;
        let scopes = if self.provider.scopes.is_empty() { &endpoints.scopes } else { &self.provider.scopes };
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
        Ok(request.url().0.into())
    }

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
        self.read_tokens(request.request_async(&self.http).await)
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
            ..new
        }))
    }

    /// Offers a code that cannot be right: a provider that knows the client refuses only the code.
    pub async fn test(&self) -> IdpResult<()> {
        self.adapter.check().await?;
        match self.exchange("wicket-settings-test", &Challenge::new()).await {
            Ok(_) | Err(IdpError::Refused(_)) => Ok(()),
            Err(failure) => Err(failure),
        }
    }

    fn client(&self, endpoints: &Endpoints) -> IdpResult<Client> {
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
            }),
            Err(RequestTokenError::Request(failure)) => Err(failure),
            Err(RequestTokenError::ServerResponse(refusal)) => Err(classify(self.provider.kind, &refusal)),
            // The parser's message could quote a token.
            Err(_) => Err(IdpError::Unusable("the token endpoint's answer is not an OAuth token response".to_owned())),
        }
    }
}

/// Only what is said of the code or token is a refusal: a wrong client secret must sign nobody out.
fn classify(kind: ProviderKind, refusal: &BasicErrorResponse) -> IdpError {
    let error: &str = refusal.error().as_ref();
    let about_secret = refusal.error_description().is_some_and(|text| text.contains("secret"));
    let refused = || IdpError::Refused(format!("the token endpoint answered {error}"));
    match error {
        "invalid_grant" | "invalid_request" | "access_denied" if !about_secret => refused(),
        "bad_verification_code" | "bad_refresh_token" | "unverified_user_email" => refused(),
        // Gitea has one error code for a wrong secret and a wrong code.
        "unauthorized_client" if kind == ProviderKind::Gitea && !about_secret => refused(),
        "server_error" | "temporarily_unavailable" => IdpError::Down(format!("the token endpoint answered {error}")),
        _ => IdpError::Misconfigured(format!(
            "the provider does not accept the client ID, secret or callback URL: {error}"
        )),
    }
}

impl<'c> AsyncHttpClient<'c> for Http {
    type Error = IdpError;
    type Future = Pin<Box<dyn Future<Output = IdpResult<HttpResponse>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let request =
                request.try_into().map_err(|_| IdpError::Unusable("the token endpoint is malformed".to_owned()))?;
            let mut answer = self.send(request).await?;
            // GitHub sends its errors with status 200.
            if serde_json::from_slice::<BasicErrorResponse>(answer.body()).is_ok() {
                *answer.status_mut() = StatusCode::BAD_REQUEST;
            }
            Ok(answer)
        })
    }
}
