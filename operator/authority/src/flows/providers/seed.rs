//! Providers given in the operator's environment, which is also how the chart gives its own.

use std::collections::HashMap;

use serde_json::json;

use super::management::ProviderChange;
use crate::authority::Authority;
use crate::model::{Actor, Error, ResourceKind, Resources, Result};

const SEEDED: &str = "providers-seeded";

impl Authority {
    /// Creates them once in the installation's life, and only if it has no provider, so a deleted one stays deleted.
    pub async fn seed_providers(
        &self,
        resources: &dyn Resources,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<()> {
        let mut seeds = read_seeds(&environment.into_iter().collect())?;
        if seeds.is_empty() || self.store.read()?.installation_value(SEEDED).await?.is_some() {
            return Ok(());
        }
        let existing = self.list_in_scope(resources, ResourceKind::OAuthProvider).await?;
        // Finding only some of the seeds means that an earlier try was cut short.
        if existing.iter().all(|found| seeds.iter().any(|seed| seed.name == found.name)) {
            seeds.retain(|seed| existing.iter().all(|found| found.name != seed.name));
            for seed in seeds {
                self.write_provider(resources, seed, None, &Actor::SYSTEM, None).await?;
            }
        }
        let mut tx = self.store.write().await?;
        tx.set_installation_value(SEEDED, "yes").await?;
        tx.commit().await
    }
}

fn read_seeds(environment: &HashMap<String, String>) -> Result<Vec<ProviderChange>> {
    let variable = |name: &str| environment.get(name).map(|value| value.trim()).filter(|value| !value.is_empty());
    // The parser's own message could quote a client secret.
    let mut seeds: Vec<ProviderChange> =
        serde_json::from_str(variable("WICKET_PROVIDERS").unwrap_or("[]")).map_err(|error| {
            Error::Invalid(format!("WICKET_PROVIDERS is not a JSON list of providers, at column {}", error.column()))
        })?;
    for kind in ["GitHub", "Gitea", "OIDC"] {
        let field = |name: &str| variable(&format!("WICKET_{}_{name}", kind.to_uppercase()));
        if let Some(client_id) = field("CLIENT_ID") {
            let spec = [("type", json!(kind)), ("clientID", json!(client_id)), ("url", json!(field("URL")))];
            seeds.push(ProviderChange {
                name: kind.to_lowercase(),
                client_secret: field("CLIENT_SECRET").map(Into::into),
                spec: spec.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
            });
        }
    }
    Ok(seeds)
}
