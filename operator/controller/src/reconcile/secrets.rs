//! Secrets as a resource may use them: in its own namespace, and where the policy allows.

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use wicket_authority::Delivery;

use super::Controller;
use crate::{Error, Object, Owner, Reason};

pub(super) const TOKEN_KEY: &str = "token";

pub struct Delivered {
    pub expires_at: Option<Timestamp>,
    pub renew_at: Option<Timestamp>,
}

impl Controller {
    fn register_reader(&self, reader: &Object, name: &str) -> Result<(), Error> {
        self.policy.check_secret(&reader.key.namespace, name)?;
        self.cache.add_secret_reader(&reader.key, name);
        Ok(())
    }

    /// Returns the value under `key`, and the Secret's version.
    pub(super) async fn read_secret_key(
        &self,
        reader: &Object,
        name: &str,
        key: &str,
    ) -> Result<(SecretString, String), Error> {
        let missing = |what: &str| Reason::SecretMissing.because(format!("the Secret {name} {what}"));
        self.register_reader(reader, name)?;
        let secret = self.backend.secrets().secret(&reader.key.namespace, name).await?;
        let mut secret = secret.ok_or_else(|| missing("does not exist"))?;
        let value = secret.data.remove(key).filter(|value| !value.expose_secret().trim().is_empty());
        Ok((value.ok_or_else(|| missing(&format!("has no value under the key {key}")))?, secret.version))
    }

    /// Reads a key of a Secret that Wicket keeps for `owner`.
    pub(super) async fn read_owned_secret(
        &self,
        owner: &Object,
        name: &str,
        key: &str,
    ) -> Result<Option<SecretString>, Error> {
        self.register_reader(owner, name)?;
        let secret = self.backend.secrets().owned_secret(&owner.key.namespace, name, &Owner::of(owner)).await?;
        Ok(secret.and_then(|mut secret| secret.data.remove(key)))
    }

    pub(super) async fn write_owned_secret(
        &self,
        owner: &Object,
        name: &str,
        entry: (&str, &SecretString),
    ) -> Result<(), Error> {
        self.backend.secrets().put_secret(&owner.key.namespace, name, entry, &Owner::of(owner)).await
    }

    /// Shows the Secret's token to the authority through `step`, and writes the token that it returns, until the Secret
    /// holds a working one.
    pub(super) async fn deliver_token<Step>(
        &self,
        owner: &Object,
        name: &str,
        step: impl Fn(Option<SecretString>) -> Step,
    ) -> Result<Delivered, Error>
    where
        Step: Future<Output = wicket_authority::Result<Delivery>>,
    {
        for _ in 0..3 {
            let held = self.read_owned_secret(owner, name, TOKEN_KEY).await?;
            match step(held).await? {
                Delivery::Current { expires_at, renew_at } => return Ok(Delivered { expires_at, renew_at }),
                Delivery::Write(token) => self.write_owned_secret(owner, name, (TOKEN_KEY, &token)).await?,
            }
        }
        Err(Reason::Conflict.because(format!("something else keeps changing the Secret {name}")))
    }
}
