use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::digest::{SHA256, digest as hash};
use ring::rand::SystemRandom;
use wicket_link::Digest;

pub fn digest(secret: &[u8]) -> Digest {
    let mut bytes = [0; 32];
    bytes.copy_from_slice(hash(&SHA256, secret).as_ref());
    Digest(bytes)
}

/// 32 random bytes as base64url.
pub fn generate() -> String {
    let random = ring::rand::generate::<[u8; 32]>(&SystemRandom::new()).expect("the kernel supplies random bytes");
    BASE64_URL_SAFE_NO_PAD.encode(random.expose())
}

/// Whether `text` has the form of what [`generate`] makes.
pub fn is_generated(text: &[u8]) -> bool {
    BASE64_URL_SAFE_NO_PAD.decode(text).is_ok_and(|bytes| bytes.len() == 32)
}

#[expect(deprecated, reason = "the sidecar links ring already, and a second library would add megabytes")]
pub fn tls_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
