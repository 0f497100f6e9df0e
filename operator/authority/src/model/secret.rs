//! Random values and their digests.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::rand::{SecureRandom, SystemRandom};
use secrecy::{ExposeSecret, SecretString};
use wicket_link::{Digest, GATEWAY_TOKEN_SUFFIX, SECRET_SUFFIX, TOKEN_PREFIX};

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the operating system gives random bytes");
    bytes
}

/// 32 random bytes as base64url.
pub(crate) fn random_secret() -> SecretString {
    BASE64_URL_SAFE_NO_PAD.encode(random_bytes::<32>()).into()
}

/// A session or a refresh token: 222 random bits and a suffix that identifies it.
pub(crate) fn random_suffixed_secret() -> SecretString {
    with_suffix(SECRET_SUFFIX, BASE64_URL_SAFE_NO_PAD.encode(random_bytes::<32>()))
}

/// 224 random bits and a suffix that identifies it.
pub(crate) fn random_gateway_token() -> SecretString {
    with_suffix(GATEWAY_TOKEN_SUFFIX, hex::encode(random_bytes::<32>()))
}

/// The length stays, since clients may rely on it.
fn with_suffix(suffix: &str, mut text: String) -> SecretString {
    text.replace_range(text.len() - suffix.len().., suffix);
    text.into()
}

pub(crate) fn random_token() -> SecretString {
    format!("{TOKEN_PREFIX}{}", random_secret().expose_secret()).into()
}

pub(crate) fn random_id() -> String {
    uuid::Uuid::new_v4().to_string()
}

/// Spaces around a pasted credential do not count.
pub fn digest_of(credential: &str) -> Digest {
    let digest = ring::digest::digest(&ring::digest::SHA256, credential.trim().as_bytes());
    Digest(digest.as_ref().try_into().expect("SHA-256 has 32 bytes"))
}

/// 96 bits of a digest, as hexadecimal, for an id that is not secret.
pub(crate) fn short_digest(text: &str) -> String {
    hex::encode(&digest_of(text).0[..12])
}
