//! Encryption at rest, signing keys and password hashing.

pub(crate) mod hashing;
mod sealing;
mod signing;

pub use sealing::EncryptionKeys;
pub(crate) use sealing::Vault;
pub(crate) use signing::{replace_signing_key, rotate_signing_key_if_due, sign_jwt};
