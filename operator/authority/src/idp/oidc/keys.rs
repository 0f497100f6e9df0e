//! An issuer's signing keys, which it may change at any time.

use std::time::Duration;

use jiff::Timestamp;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::claims::Claims;
use crate::idp::http::Http;
use crate::idp::{IdpError, IdpResult};
use crate::model::clock::{Clock, DAY};

const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// How long the last good keys serve while the issuer cannot give them.
const USABLE_FOR: Duration = DAY;
/// Anyone can send a token with an unknown key, so those cause only so many fetches.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Keys {
    http: Http,
    clock: Clock,
    client_secret: SecretString,
    /// Held during a fetch, so that there is one at a time.
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    keys: Vec<(Option<String>, DecodingKey)>,
    fetched_at: Timestamp,
    /// Until then, neither age nor an unknown key causes a fetch.
    paused_until: Timestamp,
    /// Why the last fetch failed.
    fault: Option<String>,
}

#[derive(Deserialize)]
struct KeySet {
    /// Read one by one, so that a key of an unknown kind does not spoil the rest.
    keys: Vec<serde_json::Value>,
}

impl Keys {
    pub fn new(http: Http, clock: Clock, client_secret: SecretString) -> Self {
        Self { http, clock, client_secret, cache: Mutex::default() }
    }

    /// Makes sure that there are keys to verify with.
    pub async fn load(&self, url: &str) -> IdpResult<()> {
        self.keep_fresh(url, &mut *self.cache.lock().await).await
    }

    /// Checks the signature alone.
    pub async fn verify(&self, url: &str, token: &str) -> IdpResult<Claims> {
        let header = jsonwebtoken::decode_header(token)
            .map_err(|_| IdpError::Unusable("the token is not a JWT with a supported signature".to_owned()))?;
        let mut validation = Validation::new(header.alg);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        validation.validate_aud = false;
        let open = |key: &DecodingKey| jsonwebtoken::decode(token, key, &validation).ok().map(|token| token.claims);
        let forged = || IdpError::Unusable("the token is not signed by the provider".to_owned());
        if header.alg.family() == AlgorithmFamily::Hmac {
            let key = DecodingKey::from_secret(self.client_secret.expose_secret().as_bytes());
            return key.ok().as_ref().and_then(open).ok_or_else(forged);
        }
        let open_with = |cache: &Cache| {
            let named = cache.keys.iter().filter(|(id, _)| header.kid.is_none() || *id == header.kid);
            named.filter(|(_, key)| key.family() == header.alg.family()).find_map(|(_, key)| open(key))
        };

        let mut cache = self.cache.lock().await;
        self.keep_fresh(url, &mut cache).await?;
        if let Some(claims) = open_with(&cache) {
            return Ok(claims);
        }
        if cache.paused_until <= self.clock.now() {
            self.fetch(url, &mut cache).await;
            cache.paused_until = self.clock.now() + MIN_FETCH_INTERVAL;
        }
        match (open_with(&cache), &cache.fault) {
            (Some(claims), _) => Ok(claims),
            (None, Some(fault)) => Err(IdpError::Down(fault.clone())),
            (None, None) => Err(forged()),
        }
    }

    async fn keep_fresh(&self, url: &str, cache: &mut Cache) -> IdpResult<()> {
        let now = self.clock.now();
        if cache.fetched_at + FRESH_FOR <= now && cache.paused_until <= now {
            self.fetch(url, cache).await;
        }
        match &cache.fault {
            Some(fault) if cache.fetched_at + USABLE_FOR <= now => Err(IdpError::Down(fault.clone())),
            _ => Ok(()),
        }
    }

    async fn fetch(&self, url: &str, cache: &mut Cache) {
        match self.http.get_json::<KeySet>(url, None).await {
            Ok(set) => {
                let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
                let signing = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
                cache.keys = signing
                    .filter_map(|key| Some((key.common.key_id.clone(), DecodingKey::from_jwk(&key).ok()?)))
                    .collect();
                cache.fetched_at = self.clock.now();
                cache.fault = None;
            }
            Err(failure) => {
                cache.paused_until = self.clock.now() + MIN_FETCH_INTERVAL;
                cache.fault = Some(failure.to_string());
            }
        }
    }
}
