//! The ES256 keys that sign access tokens and assertions.

use std::fmt::Display;

use jiff::Timestamp;
use jsonwebtoken::jwk::{Jwk, JwkSet, PublicKeyUse};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use serde::Serialize;

use crate::clock::DAY;
use crate::secret::random_id;
use crate::store::{Db, Json, Tx};
use crate::{Actor, AuditEvent, Authority, Caller, Error, Limit, Result};

const ROTATE_AFTER_DAYS: u32 = 90;
/// Longer than anything that a key has signed lives.
const PUBLISHED_AFTER_RETIRING_DAYS: u32 = 2;
const ROTATIONS: Limit = Limit { name: "signing-keys", attempts: 100, per: DAY };

impl Authority {
    pub async fn public_keys(&self) -> Result<JwkSet> {
        let rows = self.store.read()?.all(sql!("SELECT jwk FROM signing_keys ORDER BY created_at DESC")).await?;
        Ok(JwkSet { keys: rows.iter().map(|row| row.json("jwk")).collect::<Result<_>>()? })
    }

    /// What the old key signed stays verifiable until it expires.
    pub async fn rotate_signing_key(&self, caller: &Caller) -> Result<()> {
        caller.require_owner()?;
        let mut tx = self.store.write().await?;
        tx.meter(ROTATIONS, "", 1).await?;
        self.replace_signing_key(&mut tx, &caller.actor()).await?;
        tx.commit().await
    }

    pub(crate) async fn keep_signing_key_fresh(&self, tx: &mut Tx) -> Result<()> {
        let forgotten = tx.now - PUBLISHED_AFTER_RETIRING_DAYS * DAY;
        tx.run(sql!("DELETE FROM signing_keys WHERE retired_at < $1", forgotten)).await?;
        let newest = tx.one(sql!("SELECT MAX(created_at) AS created_at FROM signing_keys")).await?;
        match newest.get::<Option<Timestamp>>("created_at")? {
            Some(created_at) if tx.now < created_at + ROTATE_AFTER_DAYS * DAY => Ok(()),
            _ => self.replace_signing_key(tx, &Actor::SYSTEM).await,
        }
    }

    async fn replace_signing_key(&self, tx: &mut Tx, actor: &Actor) -> Result<()> {
        let (id, now) = (random_id(), tx.now);
        let private = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new());
        let private = private.map_err(failed)?;
        let mut jwk =
            Jwk::from_encoding_key(&EncodingKey::from_ec_der(private.as_ref()), Algorithm::ES256).map_err(failed)?;
        jwk.common.key_id = Some(id.clone());
        jwk.common.public_key_use = Some(PublicKeyUse::Signature);
        let sealed = self.vault.seal(&place(&id), private.as_ref())?;
        tx.run(sql!("UPDATE signing_keys SET retired_at = $1 WHERE retired_at IS NULL", now)).await?;
        let insert = "INSERT INTO signing_keys (id, sealed, jwk, created_at) VALUES ($1, $2, $3, $4)";
        tx.run(sql!(insert, id, sealed, Json(&jwk), now)).await?;
        tx.audit(actor, AuditEvent::new("signing_key.created", format!("signing-key/{id}"))).await
    }

    pub(crate) async fn sign(&self, db: &mut Db, claims: &(impl Serialize + Sync)) -> Result<String> {
        let row = db.one(sql!("SELECT id, sealed FROM signing_keys WHERE retired_at IS NULL")).await?;
        let id: String = row.get("id")?;
        let key = EncodingKey::from_ec_der(&self.vault.open(&place(&id), &row.get::<String>("sealed")?)?);
        let mut header = Header::new(Algorithm::ES256);
        header.kid = Some(id);
        jsonwebtoken::encode(&header, claims, &key).map_err(failed)
    }
}

fn place(id: &str) -> String {
    format!("signing_keys/{id}")
}

fn failed(error: impl Display) -> Error {
    Error::Internal(format!("using a signing key: {error}"))
}
