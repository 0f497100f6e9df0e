//! What must be read back is sealed with AES-256-GCM under a data key. The database holds that key sealed under the
//! administrator's encryption key, so rotating the latter rewrites one row and needs no step in unison from replicas.

use std::sync::{Arc, PoisonError, RwLock};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use secrecy::{ExposeSecret, SecretString};

use crate::keys::hashing;
use crate::model::secret::{random_bytes, random_secret};
use crate::model::{Actor, AuditEvent, Error, Result};
use crate::store::{Store, Tx};

const DATA_KEY: &str = "data-key";
const SALT: &str = "key-salt";
const MIN_KEY_LENGTH: usize = 16;

/// Random keys or passphrases. Spaces around them do not count.
#[derive(Clone, Debug)]
pub struct EncryptionKeys {
    pub current: SecretString,
    /// Keys that `current` takes over from.
    pub previous: Vec<SecretString>,
}

impl EncryptionKeys {
    pub fn generate() -> SecretString {
        random_secret()
    }
}

#[derive(Default)]
pub(crate) struct Vault {
    unlocked: RwLock<Option<Arc<Unlocked>>>,
}

pub(crate) struct Unlocked {
    data_key: Key,
    given: EncryptionKeys,
}

impl Vault {
    /// `context` is the associated data. It names the row and column, so that a sealed value cannot be moved to
    /// another.
    pub fn seal(&self, context: &str, plaintext: &[u8]) -> Result<String> {
        Ok(self.unlocked()?.data_key.seal(context, plaintext))
    }

    pub fn open(&self, context: &str, sealed: &str) -> Result<Vec<u8>> {
        let opened = self.unlocked()?.data_key.open(context, sealed);
        opened.ok_or_else(|| Error::Internal(format!("the sealed value of {context} does not open")))
    }

    pub fn seal_json(&self, context: &str, value: &impl serde::Serialize) -> Result<String> {
        self.seal(
            context,
            &serde_json::to_vec(value).map_err(|error| Error::Internal(format!("sealing {context}: {error}")))?,
        )
    }

    pub fn open_json<T: serde::de::DeserializeOwned>(&self, context: &str, sealed: &str) -> Result<T> {
        serde_json::from_slice(&self.open(context, sealed)?)
            .map_err(|_| Error::Internal(format!("the sealed value of {context} is malformed")))
    }

    pub fn given_keys(&self) -> Result<EncryptionKeys> {
        Ok(self.unlocked()?.given.clone())
    }

    /// Call only once the transaction that [`unlock`](Tx::unlock)ed has committed.
    pub fn install(&self, unlocked: Unlocked) {
        *self.unlocked.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(unlocked));
    }

    /// Unlocks the data key again, in a transaction of its own. On an error the keys in use stay in use.
    pub async fn reload(&self, store: &Store, keys: &EncryptionKeys) -> Result<()> {
        let mut tx = store.write().await?;
        let unlocked = tx.unlock(keys).await?;
        tx.commit().await?;
        self.install(unlocked);
        Ok(())
    }

    fn unlocked(&self) -> Result<Arc<Unlocked>> {
        let unlocked = self.unlocked.read().unwrap_or_else(PoisonError::into_inner).clone();
        unlocked.ok_or_else(|| Error::Unavailable("the database has not been unlocked yet".to_owned()))
    }
}

impl Tx {
    /// Opens the data key, making it in a new database, and leaves it sealed under the current key.
    pub(crate) async fn unlock(&mut self, keys: &EncryptionKeys) -> Result<Unlocked> {
        if keys.current.expose_secret().trim().len() < MIN_KEY_LENGTH {
            return Err(Error::Invalid(format!("the encryption key must have at least {MIN_KEY_LENGTH} characters")));
        }
        if self.installation_value(SALT).await?.is_none() {
            self.set_installation_value(SALT, &hex::encode(random_bytes::<16>())).await?;
        }
        let salt = self.installation_value(SALT).await?.unwrap_or_default();
        let current = Key::derive(&keys.current, &salt).await?;
        let data_key = match self.installation_value(DATA_KEY).await? {
            None => {
                let fresh = random_bytes::<32>().to_vec();
                self.set_installation_value(DATA_KEY, &current.seal(DATA_KEY, &fresh)).await?;
                fresh
            }
            Some(sealed) => match current.open(DATA_KEY, &sealed) {
                Some(opened) => opened,
                None => {
                    let opened = open_with_any(&keys.previous, &salt, &sealed).await?;
                    self.set_installation_value(DATA_KEY, &current.seal(DATA_KEY, &opened)).await?;
                    self.audit(&Actor::SYSTEM, AuditEvent::new("encryption_key.rotated", "installation")).await?;
                    opened
                }
            },
        };
        Ok(Unlocked { data_key: Key::new(&data_key)?, given: keys.clone() })
    }
}

async fn open_with_any(keys: &[SecretString], salt: &str, sealed: &str) -> Result<Vec<u8>> {
    for key in keys {
        if let Some(opened) = Key::derive(key, salt).await?.open(DATA_KEY, sealed) {
            return Ok(opened);
        }
    }
    Err(Error::WrongKey)
}

struct Key(LessSafeKey);

impl Key {
    fn new(bytes: &[u8]) -> Result<Self> {
        let key =
            UnboundKey::new(&AES_256_GCM, bytes).map_err(|_| Error::Internal("a key is not 32 bytes".to_owned()))?;
        Ok(Self(LessSafeKey::new(key)))
    }

    async fn derive(passphrase: &SecretString, salt: &str) -> Result<Self> {
        Self::new(&hashing::derive_key(passphrase.expose_secret().trim().into(), salt.to_owned()).await?)
    }

    /// Base64 of a random nonce, the ciphertext and its tag.
    fn seal(&self, context: &str, plaintext: &[u8]) -> String {
        let nonce = random_bytes::<NONCE_LEN>();
        let mut sealed = plaintext.to_vec();
        self.0
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(context), &mut sealed)
            .expect("sealed values are far below the cipher's limit");
        BASE64_STANDARD.encode([&nonce, sealed.as_slice()].concat())
    }

    fn open(&self, context: &str, sealed: &str) -> Option<Vec<u8>> {
        let mut sealed = BASE64_STANDARD.decode(sealed).ok()?;
        let (nonce, ciphertext) = sealed.split_first_chunk_mut::<NONCE_LEN>()?;
        let opened = self.0.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), ciphertext);
        Some(opened.ok()?.to_vec())
    }
}
