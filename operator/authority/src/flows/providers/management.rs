//! Changing providers at the portal, which writes their resources.

use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::authority::Authority;
use crate::flows::resource_writes::{Write, until_reconciled, update_resource, without_nulls};
use crate::model::names::check_name;
use crate::model::{
    Actor, AuditEvent, Caller, Error, ProviderDeclaration, ProviderKind, Resource, ResourceKind, Resources, Result,
    provider_target,
};

const KIND: ResourceKind = ResourceKind::OAuthProvider;
const SECRET_KEY: &str = "client-secret";
const FIELDS: [&str; 13] = [
    "type",
    "displayName",
    "enabled",
    "url",
    "clientID",
    "clientSecretRef",
    "scopes",
    "caBundleRef",
    "claims",
    "trustEmail",
    "signUp",
    "endSession",
    "promptConsent",
];

/// A new provider, or a change to one.
#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProviderChange {
    #[serde(default)]
    pub name: String,
    /// Goes to a Secret of its own.
    pub client_secret: Option<SecretString>,
    /// Fields of the spec. A null removes one.
    #[serde(flatten)]
    pub spec: Map<String, Value>,
}

impl ProviderChange {
    /// Whether it could change who may sign in. A new name or secret cannot, and nor can turning the provider off.
    fn may_widen_access(&self, current: &Resource) -> bool {
        self.spec.iter().any(|(field, value)| match field.as_str() {
            "displayName" | "clientSecretRef" | "endSession" | "promptConsent" => false,
            "enabled" => *value != false && current.spec["enabled"] == false,
            _ => *value != current.spec[field],
        })
    }

    /// What `current` would become.
    fn applied_to(&self, current: Option<&Resource>) -> Result<ProviderDeclaration> {
        if let Some(unknown) = self.spec.keys().find(|field| !FIELDS.contains(&field.as_str())) {
            return Err(Error::Invalid(format!("{unknown:?} is not a field: use clientSecret, {}", FIELDS.join(", "))));
        }
        let mut spec = current.and_then(|current| current.spec.as_object().cloned()).unwrap_or_default();
        spec.extend(self.spec.clone());
        spec.entry("enabled").or_insert(true.into());
        let spec = without_nulls(spec.into());
        let has_secret = self.client_secret.as_ref().is_some_and(|secret| !secret.expose_secret().trim().is_empty());
        let needed = [
            ("name", !self.name.is_empty()),
            ("type", spec.get("type").is_some()),
            ("clientID", spec.get("clientID").is_some_and(|id| id != "")),
            ("clientSecret", has_secret || (self.client_secret.is_none() && spec.get("clientSecretRef").is_some())),
        ];
        let missing: Vec<&str> = needed.into_iter().filter(|(_, given)| !given).map(|(field, _)| field).collect();
        if !missing.is_empty() {
            return Err(Error::Invalid(format!("a provider needs: {}", missing.join(", "))));
        }
        check_name("name", &self.name)?;
        let declared: ProviderDeclaration =
            serde_path_to_error::deserialize(spec).map_err(|error| Error::Invalid(error.to_string()))?;
        if declared.url.is_none() && declared.kind != ProviderKind::GitHub {
            return Err(Error::Invalid("a provider of this type needs a url".to_owned()));
        }
        Ok(ProviderDeclaration { name: self.name.clone(), ..declared })
    }
}

impl Authority {
    pub async fn provider_resources(&self, resources: &dyn Resources, caller: &Caller) -> Result<Vec<Resource>> {
        caller.require_owner()?;
        self.list_in_scope(resources, KIND).await
    }

    pub async fn provider_resource(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<Resource> {
        caller.require_owner()?;
        resources.get(KIND, name).await?.ok_or_else(|| unknown(name))
    }

    pub async fn add_provider(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        new: ProviderChange,
    ) -> Result<Resource> {
        caller.require_owner()?;
        caller.require_non_expiring("add a provider")?;
        new.applied_to(None)?;
        if resources.get(KIND, &new.name).await?.is_some() {
            return Err(Error::Conflict(format!("a provider named {} exists already", new.name)));
        }
        self.write_provider(resources, new, None, &caller.actor(), Some(caller)).await
    }

    pub async fn change_provider(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        change: ProviderChange,
    ) -> Result<Resource> {
        let current = self.provider_resource(resources, caller, &change.name).await?;
        self.write_provider(resources, change, Some(&current), &caller.actor(), Some(caller)).await
    }

    pub async fn remove_provider(&self, resources: &dyn Resources, caller: &Caller, name: &str) -> Result<()> {
        caller.require_owner()?;
        resources.delete(KIND, name).await?;
        let removed = || async { Ok(self.store.read()?.provider(name).await?.is_none().then_some(())) };
        self.record(&caller.actor(), AuditEvent::new("provider.removed", provider_target(name))).await?;
        until_reconciled(removed).await
    }

    /// Asks the provider whether it would take these settings, client secret included, and saves nothing.
    pub async fn test_provider(
        &self,
        resources: &dyn Resources,
        caller: &Caller,
        change: &ProviderChange,
    ) -> Result<()> {
        caller.require_owner()?;
        self.try_provider(change, resources.get(KIND, &change.name).await?.as_ref()).await
    }

    pub(crate) async fn try_provider(&self, change: &ProviderChange, current: Option<&Resource>) -> Result<()> {
        let mut declared = change.applied_to(current)?;
        let stored = self.store.read()?.provider(&change.name).await?;
        declared.ca_bundle = stored.as_ref().and_then(|stored| stored.ca_bundle.clone());
        let secret = match (&change.client_secret, &stored) {
            (Some(secret), _) => secret.expose_secret().trim().into(),
            (None, Some(stored)) => self.client_secret(stored)?,
            (None, None) => return Err(Error::Invalid("the client secret cannot be read: enter it".to_owned())),
        };
        let tested = async { self.connections.create(&declared, secret)?.test().await };
        tested.await.map_err(|failure| Error::Invalid(failure.to_string()))
    }

    /// Returns once the change has been projected, or when waiting for that has taken too long. Setup has no `caller`.
    pub(crate) async fn write_provider(
        &self,
        resources: &dyn Resources,
        change: ProviderChange,
        current: Option<&Resource>,
        actor: &Actor,
        caller: Option<&Caller>,
    ) -> Result<Resource> {
        let check = |current: Option<&Resource>| {
            let widens = current.is_some_and(|current| change.may_widen_access(current));
            if widens && let Some(caller) = caller {
                caller.require_non_expiring("change who may sign in at a provider")?;
            }
            change.applied_to(current)
        };
        let name = change.name.clone();
        let mut spec = change.spec.clone();
        spec.insert("type".to_owned(), json!(check(current)?.kind));
        if current.is_none() {
            self.require_capacity_for(KIND, actor).await?;
        }
        if let Some(secret) = &change.client_secret {
            let secret_name = format!("{name}-oauth");
            resources.put_secret(&secret_name, SECRET_KEY, secret).await?;
            spec.insert("clientSecretRef".to_owned(), json!({"name": secret_name, "key": SECRET_KEY}));
        }
        let fingerprint =
            || async { Ok::<_, Error>(self.store.read()?.provider(&name).await?.map(|found| found.sealed_secret)) };
        let before = fingerprint().await?;
        let written = match current {
            Some(_) => {
                let if_valid = |read: &Resource| {
                    spec.insert("type".to_owned(), json!(check(Some(read))?.kind));
                    Ok(Write::Patch(spec.clone().into()))
                };
                update_resource(resources, (KIND, &name), actor, if_valid).await?
            }
            None => resources.create(KIND, &name, without_nulls(spec.into()), actor).await?,
        };
        self.record(actor, AuditEvent::new("provider.written", provider_target(&name))).await?;
        if current.is_none_or(|current| current.spec != written.spec) {
            // Every projection seals the secret anew. One that never comes is explained by the resource's status.
            let _ = until_reconciled(|| async { Ok((fingerprint().await? != before).then_some(())) }).await;
        }
        Ok(resources.get(KIND, &name).await?.unwrap_or(written))
    }
}

fn unknown(name: &str) -> Error {
    Error::NotFound(format!("there is no provider named {name}"))
}
