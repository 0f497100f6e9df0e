//! Argon2id, for passwords and for keys derived from passphrases.

use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;

use crate::model::{Error, Result};

const MIN_LENGTH: usize = 8;
const MAX_BYTES: usize = 1024;

/// Each hash takes 19 MiB and a core.
static PERMITS: Semaphore = Semaphore::const_new(2);
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

/// Refuses a password that is too short or too long.
pub(crate) async fn hash_password(password: SecretString) -> Result<String> {
    let text = password.expose_secret();
    if text.chars().count() < MIN_LENGTH || text.len() > MAX_BYTES {
        return Err(Error::Invalid(format!(
            "a password needs at least {MIN_LENGTH} characters and at most {MAX_BYTES} bytes"
        )));
    }
    hash(password).await
}

pub(crate) async fn hash(secret: SecretString) -> Result<String> {
    let hash = run_blocking(move || Argon2::default().hash_password(secret.expose_secret().as_bytes())).await?;
    hash.map(|hash| hash.to_string()).map_err(|error| Error::Internal(format!("hashing: {error}")))
}

/// Without a hash it does the same work and says no.
pub(crate) async fn verify(secret: SecretString, stored: Option<String>) -> Result<bool> {
    let Some(stored) = stored else { return hash(secret).await.map(|_| false) };
    run_blocking(move || {
        PasswordHash::new(&stored)
            .is_ok_and(|stored| Argon2::default().verify_password(secret.expose_secret().as_bytes(), &stored).is_ok())
    })
    .await
}

pub(crate) async fn derive_key(passphrase: SecretString, salt: String) -> Result<[u8; 32]> {
    let derived = run_blocking(move || {
        // Spelt out because stored keys depend on them, whatever the library's defaults become.
        let cost = argon2::Params::new(19 * 1024, 2, 1, None)?;
        let mut key = [0; 32];
        Argon2::new(argon2::Algorithm::Argon2id, argon2::Version::V0x13, cost)
            .hash_password_into(passphrase.expose_secret().as_bytes(), salt.as_bytes(), &mut key)
            .map(|()| key)
    });
    derived.await?.map_err(|error| Error::Internal(format!("deriving a key: {error}")))
}

/// Runs `work` on a blocking thread, once a permit is free.
async fn run_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let Ok(Ok(permit)) = tokio::time::timeout(QUEUE_TIMEOUT, PERMITS.acquire()).await else {
        return Err(Error::Unavailable("too many passwords are being checked: try again".to_owned()));
    };
    // The permit moves into the work, which goes on even if the caller hangs up.
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    work.await.map_err(|error| Error::Internal(format!("hashing: {error}")))
}
