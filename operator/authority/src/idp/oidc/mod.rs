//! Any OpenID Connect issuer.
//!
//! Tokens are verified with `jsonwebtoken`: the `openidconnect` crate cannot read a logout token, or Google's `iss`.

mod claims;
mod discovery;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use http::header::CONTENT_TYPE;
use jsonwebtoken::DecodingKey;
use secrecy::{ExposeSecret, SecretString};

use self::claims::{ClaimReader, Claims, ExpectedClaims};
use self::discovery::Discovery;
pub(super) use self::discovery::discover_jwks_uri;
use super::code_flow::Tokens;
use super::http::{Http, read_json};
use super::jwks::{KeyCache, SignedToken};
use super::{Adapter, Endpoints, IdpError, IdpResult, Profile};
use crate::model::ProviderDeclaration;
use crate::model::clock::Clock;

const GOOGLE: &str = "https://accounts.google.com";

/// Whom a logout token names: a session, a person, or both.
pub(crate) struct Logout {
    pub subject: Option<String>,
    pub session: Option<String>,
}

pub(super) struct Oidc {
    provider: ProviderDeclaration,
    http: Http,
    clock: Clock,
    leeway: Duration,
    discovery: Mutex<Option<Arc<Discovery>>>,
    keys: KeyCache,
    client_secret: SecretString,
}

impl Oidc {
    pub fn new(
        provider: &ProviderDeclaration,
        secret: &SecretString,
        http: Http,
        clock: Clock,
        leeway: Duration,
    ) -> Self {
        let (keys, client_secret) = (KeyCache::new(clock.clone()), secret.clone());
        Self { provider: provider.clone(), http, clock, leeway, discovery: Mutex::default(), keys, client_secret }
    }

    async fn discover(&self) -> IdpResult<Arc<Discovery>> {
        let discovery = Arc::new(Discovery::fetch(&self.http, self.provider.issuer()).await?);
        *self.discovery.lock().unwrap_or_else(PoisonError::into_inner) = Some(discovery.clone());
        Ok(discovery)
    }

    /// As of the last check, which every sign-in begins with.
    async fn discovery(&self) -> IdpResult<Arc<Discovery>> {
        let known = self.discovery.lock().unwrap_or_else(PoisonError::into_inner).clone();
        match known {
            Some(discovery) => Ok(discovery),
            None => self.discover().await,
        }
    }

    async fn verify_signature(&self, jwks_uri: &str, token: &str) -> IdpResult<Claims> {
        let token = SignedToken::read(token)?;
        let claims = if token.is_hmac() {
            let key = DecodingKey::from_secret(self.client_secret.expose_secret().as_bytes());
            key.ok().and_then(|key| token.open(&key))
        } else {
            self.keys.verify(&token, || self.http.get_key_set(jwks_uri)).await?
        };
        claims.ok_or_else(|| IdpError::Unusable("the token is not signed by the provider".to_owned()))
    }

    async fn verify(&self, token: &str) -> IdpResult<Claims> {
        let claims = self.verify_signature(&self.discovery().await?.jwks_uri, token).await?;
        let issuer = self.provider.issuer();
        let client_id = &self.provider.client_id;
        ExpectedClaims { issuer, client_id, now: self.clock.now(), leeway: self.leeway }.check(&claims)?;
        Ok(claims)
    }

    async fn user_info(&self, access_token: &str) -> IdpResult<Option<Claims>> {
        let discovery = self.discovery().await?;
        let Some(url) = &discovery.userinfo_endpoint else { return Ok(None) };
        let answer = self.http.get(url, Some(access_token)).await?;
        if answer.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/jwt")) {
            self.verify_signature(&discovery.jwks_uri, String::from_utf8_lossy(answer.body()).trim()).await.map(Some)
        } else {
            read_json(url, &answer).map(Some)
        }
    }
}

#[async_trait]
impl Adapter for Oidc {
    async fn check(&self) -> IdpResult<()> {
        let discovery = self.discover().await?;
        self.keys.load(|| self.http.get_key_set(&discovery.jwks_uri)).await
    }

    async fn endpoints(&self) -> IdpResult<Endpoints> {
        self.discovery().await?.endpoints()
    }

    async fn profile(&self, tokens: &mut Tokens, nonce: Option<&str>) -> IdpResult<Profile> {
        let id_token = match &tokens.id_token {
            Some(token) => Some(self.verify(token).await?),
            None => None,
        };
        if nonce.is_some() && id_token.as_ref().and_then(|claims| claims.text("nonce")) != nonce {
            return Err(IdpError::Unusable("there is no ID token with this sign-in's nonce".to_owned()));
        }
        let reader = ClaimReader(&self.provider);
        let user_info = match &id_token {
            Some(claims) if reader.is_complete(claims) => None,
            _ => self.user_info(&tokens.access).await?,
        };
        let mut profile = reader.profile(id_token.as_ref(), user_info.as_ref())?;
        if let Some(claims) = &id_token {
            tokens.groups_need_id_token = reader.groups(claims).is_some();
        }
        profile.is_partial = tokens.lacks_groups_scope && profile.groups.is_none();
        if id_token.is_some() || !tokens.groups_need_id_token {
            profile.groups.get_or_insert_default();
        }
        Ok(profile)
    }

    async fn verify_logout(&self, token: &str) -> IdpResult<Logout> {
        self.verify(token).await?.into_logout()
    }
}
