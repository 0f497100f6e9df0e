//! An issuer's signing keys, which it may change at any time.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Header, Validation};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::time::{Instant, timeout_at};

use super::{IdpError, IdpResult};
use crate::model::clock::{Clock, DAY};

const FRESH_FOR: Duration = Duration::from_secs(10 * 60);
/// How long the last good keys serve while the issuer cannot give them.
const USABLE_FOR: Duration = DAY;
/// Anyone can send a token with an unknown key, so those cause only so many fetches.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
pub(super) struct KeySet {
    /// Read one by one, so that a key of an unknown kind does not spoil the rest.
    keys: Vec<serde_json::Value>,
}

pub(super) struct KeyCache {
    clock: Clock,
    state: Mutex<State>,
    /// Held during a fetch, so that there is one at a time. A token that a fresh key opens does not wait for it.
    fetching: tokio::sync::Mutex<()>,
    /// How long a fetch may keep other callers waiting, if there is a limit.
    max_wait: Option<Duration>,
}

#[derive(Clone, Default)]
struct State {
    keys: Arc<[(Option<String>, DecodingKey)]>,
    fetched_at: Timestamp,
    /// Until then, neither age nor an unknown key causes a fetch.
    paused_until: Timestamp,
    /// Why the last fetch failed.
    fault: Option<String>,
    /// Of the fetch that is under way.
    fetch_started: Option<Instant>,
}

/// A token whose header has been read.
pub(super) struct SignedToken<'a> {
    text: &'a str,
    header: Header,
}

impl<'a> SignedToken<'a> {
    pub fn read(text: &'a str) -> IdpResult<Self> {
        match jsonwebtoken::decode_header(text) {
            Ok(header) => Ok(Self { text, header }),
            Err(_) => Err(IdpError::Unusable("the token is not a JWT with a supported signature".to_owned())),
        }
    }

    /// Whether it says that it was signed with a shared secret.
    pub fn is_hmac(&self) -> bool {
        self.header.alg.family() == AlgorithmFamily::Hmac
    }

    /// Checks the signature alone.
    pub fn open<T: DeserializeOwned>(&self, key: &DecodingKey) -> Option<T> {
        let mut validation = Validation::new(self.header.alg);
        validation.required_spec_claims.clear();
        validation.validate_exp = false;
        validation.validate_aud = false;
        jsonwebtoken::decode(self.text, key, &validation).ok().map(|token| token.claims)
    }

    /// A published key is no secret, so it never opens an HMAC.
    fn open_with_any<T: DeserializeOwned>(&self, state: &State) -> Option<T> {
        let Header { kid, alg, .. } = &self.header;
        let named = state.keys.iter().filter(|(id, _)| kid.is_none() || id.is_none() || id == kid);
        named.filter(|(_, key)| !self.is_hmac() && key.family() == alg.family()).find_map(|(_, key)| self.open(key))
    }
}

impl KeyCache {
    pub fn new(clock: Clock) -> Self {
        Self { clock, state: Mutex::default(), fetching: tokio::sync::Mutex::default(), max_wait: None }
    }

    /// Callers fail rather than wait this long for another's fetch, and at once if the fetch before it failed. No caller may
    /// then be cancelled in its fetch.
    pub fn with_max_wait(self, max_wait: Duration) -> Self {
        Self { max_wait: Some(max_wait), ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.state().keys.is_empty()
    }

    /// Makes sure that there are keys to verify with.
    pub async fn load<Fetch>(&self, fetch: impl Fn() -> Fetch) -> IdpResult<()>
    where
        Fetch: Future<Output = IdpResult<KeySet>>,
    {
        let _one_at_a_time = self.wait_for_turn().await?;
        self.keep_fresh(&fetch).await.map(drop)
    }

    /// Whether the keys are due to be fetched again, and are still usable, and one of them signed the token.
    pub fn has_stale_key_for(&self, token: &SignedToken<'_>) -> bool {
        let (state, now) = (self.state().clone(), self.clock.now());
        let is_stale = (state.fetched_at + FRESH_FOR..state.fetched_at + USABLE_FOR).contains(&now);
        is_stale && token.open_with_any::<IgnoredAny>(&state).is_some()
    }

    /// The token's claims, or `None` if none of the issuer's keys signed it. It fails if the keys cannot be had.
    pub async fn verify<T, Fetch>(&self, token: &SignedToken<'_>, fetch: impl Fn() -> Fetch) -> IdpResult<Option<T>>
    where
        T: DeserializeOwned,
        Fetch: Future<Output = IdpResult<KeySet>>,
    {
        let tried = self.state().clone();
        let was_fresh = self.clock.now() < tried.fetched_at + FRESH_FOR;
        if was_fresh && let Some(claims) = token.open_with_any(&tried) {
            return Ok(Some(claims));
        }
        let _one_at_a_time = self.wait_for_turn().await?;
        let mut state = self.keep_fresh(&fetch).await?;
        let is_untried = !was_fresh || !Arc::ptr_eq(&state.keys, &tried.keys);
        if is_untried && let Some(claims) = token.open_with_any(&state) {
            return Ok(Some(claims));
        }
        if state.paused_until <= self.clock.now() {
            self.state().fetch_started = Some(Instant::now());
            let fetched = fetch().await;
            self.state().paused_until = self.clock.now() + MIN_FETCH_INTERVAL;
            state = self.store(fetched);
            if let Some(claims) = token.open_with_any(&state) {
                return Ok(Some(claims));
            }
        }
        state.fault.map_or(Ok(None), |fault| Err(IdpError::Down(fault)))
    }

    async fn wait_for_turn(&self) -> IdpResult<tokio::sync::MutexGuard<'_, ()>> {
        let Some(max_wait) = self.max_wait else { return Ok(self.fetching.lock().await) };
        let State { fetch_started, fault, .. } = self.state().clone();
        if let (Some(_), Some(fault)) = (fetch_started, fault) {
            return Err(IdpError::Down(fault));
        }
        let deadline = fetch_started.unwrap_or_else(Instant::now) + max_wait;
        let turn = timeout_at(deadline, self.fetching.lock()).await;
        turn.map_err(|_| IdpError::Down("the keys are still being fetched".to_owned()))
    }

    async fn keep_fresh<Fetch>(&self, fetch: &impl Fn() -> Fetch) -> IdpResult<State>
    where
        Fetch: Future<Output = IdpResult<KeySet>>,
    {
        let (mut state, now) = (self.state().clone(), self.clock.now());
        if state.fetched_at + FRESH_FOR <= now && state.paused_until <= now {
            self.state().fetch_started = Some(Instant::now());
            state = self.store(fetch().await);
        }
        match &state.fault {
            Some(fault) if state.fetched_at + USABLE_FOR <= now => Err(IdpError::Down(fault.clone())),
            _ => Ok(state),
        }
    }

    fn store(&self, fetched: IdpResult<KeySet>) -> State {
        let mut state = self.state();
        state.fetch_started = None;
        match fetched {
            Ok(set) => {
                let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
                let signing = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
                state.keys = signing
                    .filter_map(|key| Some((key.common.key_id.clone(), DecodingKey::from_jwk(&key).ok()?)))
                    .collect();
                state.fetched_at = self.clock.now();
                state.fault = None;
            }
            Err(failure) => {
                state.paused_until = self.clock.now() + MIN_FETCH_INTERVAL;
                state.fault = Some(failure.to_string());
            }
        }
        state.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
