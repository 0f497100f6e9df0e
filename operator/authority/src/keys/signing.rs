//! The ES256 keys that sign access tokens and assertions.

use std::fmt::Display;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use serde::Serialize;

use super::sealing::Vault;
use crate::model::clock::DAY;
use crate::model::secret::random_id;
use crate::model::{Actor, AuditEvent, Error, Result};
use crate::store::{Db, SigningKey, Tx};

const ROTATE_AFTER_DAYS: u32 = 90;
/// Longer than anything that a key has signed lives.
const PUBLISHED_AFTER_RETIRING_DAYS: u32 = 2;

/// Makes the first key, replaces one that is due, and deletes those that need no longer be published.
pub(crate) async fn rotate_signing_key_if_due(tx: &mut Tx, vault: &Vault) -> Result<()> {
    let retired_before = tx.now - PUBLISHED_AFTER_RETIRING_DAYS * DAY;
    tx.prune_signing_keys(retired_before).await?;
    match tx.newest_signing_key_time().await? {
        Some(created_at) if tx.now < created_at + ROTATE_AFTER_DAYS * DAY => Ok(()),
        _ => replace_signing_key(tx, vault, &Actor::SYSTEM).await,
    }
}

pub(crate) async fn replace_signing_key(tx: &mut Tx, vault: &Vault, actor: &Actor) -> Result<()> {
    let id = random_id();
    let private =
        EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new()).map_err(failed)?;
    let mut jwk =
        Jwk::from_encoding_key(&EncodingKey::from_ec_der(private.as_ref()), Algorithm::ES256).map_err(failed)?;
    jwk.common.key_id = Some(id.clone());
    jwk.common.public_key_use = Some(PublicKeyUse::Signature);
    let key = SigningKey { sealed: vault.seal(&seal_context(&id), private.as_ref())?, id };
    tx.insert_signing_key(&key, &jwk).await?;
    tx.audit(actor, AuditEvent::new("signing_key.created", format!("signing-key/{}", key.id))).await
}

pub(crate) async fn sign_jwt(db: &mut Db, vault: &Vault, claims: &(impl Serialize + Sync)) -> Result<String> {
    let SigningKey { id, sealed } = db.current_signing_key().await?;
    let key = EncodingKey::from_ec_der(&vault.open(&seal_context(&id), &sealed)?);
    let mut header = Header::new(Algorithm::ES256);
    header.kid = Some(id);
    jsonwebtoken::encode(&header, claims, &key).map_err(failed)
}

fn seal_context(id: &str) -> String {
    format!("signing_keys/{id}")
}

fn failed(error: impl Display) -> Error {
    Error::Internal(format!("using a signing key: {error}"))
}
