//! The keys that replicas share through Secrets. Any replica may write them. If two write at once, one gets a conflict
//! and tries again.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::{MutatingWebhookConfiguration, ValidatingWebhookConfiguration};
use kube::api::{ApiResource, DynamicObject, Patch, PatchParams};
use kube::{Api, Client, ResourceExt};
use rustls::ServerConfig;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use wicket_authority::EncryptionKeys;

use super::signature::Signer;
use super::{Cluster, LINK_SERVICE, MANAGER, WEBHOOK_CONFIGURATION, call_api, secrets};
use crate::{Certificates, Error, Owner, Reason, Secrets, server_config};

pub const CERTIFICATES_SECRET: &str = "wicket-certificates";
const STATE_KEY: &str = "keys.json";
/// An annotation on the certificates' Secret. Each new value starts a new CA.
const ROTATE: &str = "wicket.auth/rotate";
const POLL: Duration = Duration::from_secs(5);

pub struct Keys {
    pub roots: String,
    pub signer: Signer,
    tls: Arc<ServerConfig>,
    stored: StoredKeys,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct StoredKeys {
    pub certificates: Certificates,
    decision_key: String,
    /// The value of [`ROTATE`] that was last acted on.
    rotated_for: Option<String>,
}

impl StoredKeys {
    pub fn from_secret(secret: &crate::Secret) -> Option<Self> {
        serde_json::from_str(secret.data.get(STATE_KEY)?.expose_secret()).ok()
    }
}

impl Cluster {
    pub fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.keys.borrow().as_ref().map(|keys| keys.tls.clone())
    }

    /// Returns once the API server trusts the certificate that [`Cluster::tls`] gives.
    pub async fn establish_trust(&self) {
        while let Err(error) = self.refresh_keys().await {
            tracing::info!("waiting to serve webhooks: {error}");
            tokio::time::sleep(POLL / 10).await;
        }
    }

    /// Keeps the certificates renewed, and never returns. After an error the last good ones stay in use.
    pub async fn renew_certificates(&self) {
        loop {
            tokio::time::sleep(POLL).await;
            if let Err(error) = self.refresh_keys().await {
                tracing::warn!("{error}");
            }
        }
    }

    async fn refresh_keys(&self) -> Result<(), Error> {
        let namespace = &self.policy.namespace;
        let secret = self.secrets.stored(namespace, CERTIFICATES_SECRET).await?;
        let found = secret.as_ref().and_then(|secret| StoredKeys::from_secret(&secrets::read(secret)));
        // A Secret that was deleted or damaged is written again from memory, so that running pods keep their trust.
        let in_memory = self.keys.borrow().as_ref().map(|keys| keys.stored.clone());
        let mut stored = found.clone().or(in_memory.clone()).unwrap_or_default();
        if stored.decision_key.is_empty() {
            stored.decision_key = EncryptionKeys::generate().expose_secret().to_owned();
        }
        let requested = secret.as_ref().and_then(|secret| secret.annotations().get(ROTATE));
        let rotate = requested.is_some() && requested != stored.rotated_for.as_ref();
        if rotate {
            stored.rotated_for = requested.cloned();
        }
        let names = [format!("{LINK_SERVICE}.{namespace}.svc")];
        stored.certificates.renew(&names, Timestamp::now(), self.settings.ca_overlap, rotate)?;
        let roots = stored.certificates.roots();
        let tls = server_config(&stored.certificates)?;
        if found.as_ref() != Some(&stored) {
            let entries = [(STATE_KEY, &*json!(stored).to_string()), ("ca.crt", &roots)];
            self.secrets
                .store((namespace, CERTIFICATES_SECRET), secret, &entries, &Owner::named("certificates"))
                .await?;
            tracing::info!("renewed the certificates");
        }
        if in_memory.as_ref() != Some(&stored) {
            self.metrics.certificate_expiry.set(stored.certificates.expires().map_or(0, Timestamp::as_second));
            let signer = Signer::new(&stored.decision_key);
            self.keys.send_replace(Some(Arc::new(Keys { roots: roots.clone(), signer, tls, stored })));
        }
        for api in webhook_apis(&self.client) {
            publish_roots(&api, &roots).await?;
        }
        Ok(())
    }

    /// Reads the encryption keys from the Secret `name`. With `generate`, creates the Secret if it does not exist.
    pub async fn encryption_keys(&self, name: &str, generate: bool) -> Result<EncryptionKeys, Error> {
        let namespace = &self.policy.namespace;
        let mut data = match self.secrets.secret(namespace, name).await? {
            Some(secret) => secret.data,
            None if generate => {
                let key = EncryptionKeys::generate();
                self.secrets
                    .store((namespace, name), None, &[("key", key.expose_secret())], &Owner::named("encryption"))
                    .await?;
                [("key".to_owned(), key)].into()
            }
            None => return Err(Reason::SecretMissing.because(format!("the Secret {name} does not exist"))),
        };
        let current = data
            .remove("key")
            .ok_or_else(|| Reason::SecretMissing.because(format!("the Secret {name} has no key named key")))?;
        let previous = data.into_iter().filter(|(key, _)| key.starts_with("previous")).map(|(_, value)| value);
        Ok(EncryptionKeys { current, previous: previous.collect() })
    }
}

pub(super) fn webhook_apis(client: &Client) -> [Api<DynamicObject>; 2] {
    [ApiResource::erase::<MutatingWebhookConfiguration>(&()), ApiResource::erase::<ValidatingWebhookConfiguration>(&())]
        .map(|resource| Api::all_with(client.clone(), &resource))
}

/// The names of the configuration's webhooks that do not trust exactly these roots.
pub(super) async fn webhooks_lacking_roots(api: &Api<DynamicObject>, roots: &str) -> Result<Vec<Value>, Error> {
    let found = call_api("read the webhook configuration", api.get(WEBHOOK_CONFIGURATION)).await?;
    let bundle = json!(ByteString(roots.into()));
    let webhooks = found.data["webhooks"].as_array().into_iter().flatten();
    Ok(webhooks
        .filter(|webhook| webhook["clientConfig"]["caBundle"] != bundle)
        .map(|webhook| webhook["name"].clone())
        .collect())
}

async fn publish_roots(api: &Api<DynamicObject>, roots: &str) -> Result<(), Error> {
    let trusting = |name: Value| json!({"name": name, "clientConfig": {"caBundle": ByteString(roots.into())}});
    let webhooks: Vec<Value> = webhooks_lacking_roots(api, roots).await?.into_iter().map(trusting).collect();
    if !webhooks.is_empty() {
        let (params, patch) = (PatchParams::apply(MANAGER), Patch::Strategic(json!({"webhooks": webhooks})));
        call_api("publish the CA", api.patch(WEBHOOK_CONFIGURATION, &params, &patch)).await?;
    }
    Ok(())
}
