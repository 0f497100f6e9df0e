//! Publishing and changing keys.

use jsonwebtoken::jwk::JwkSet;

use super::Authority;
use crate::keys::{EncryptionKeys, replace_signing_key};
use crate::model::clock::DAY;
use crate::model::{Caller, Limit, Result};

const ROTATIONS: Limit = Limit { name: "signing-keys", attempts: 100, per: DAY };

impl Authority {
    /// Takes up changed keys while serving. On an error the keys in use stay in use.
    pub async fn use_encryption_keys(&self, keys: &EncryptionKeys) -> Result<()> {
        self.vault.reload(&self.store, keys).await
    }

    pub async fn public_keys(&self) -> Result<JwkSet> {
        Ok(JwkSet { keys: self.store.read()?.public_keys().await? })
    }

    /// What the old key signed stays verifiable until it expires.
    pub async fn rotate_signing_key(&self, caller: &Caller) -> Result<()> {
        caller.require_owner()?;
        let mut tx = self.store.write().await?;
        tx.consume_limit(ROTATIONS, "", 1).await?;
        replace_signing_key(&mut tx, &self.vault, &caller.actor()).await?;
        tx.commit().await
    }
}
