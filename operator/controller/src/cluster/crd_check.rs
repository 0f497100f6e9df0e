//! Checks that the installed CRDs have every field that this program knows. The API server drops fields that a CRD
//! lacks, and a dropped restriction would widen access.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::{Api, Client};
use serde_json::{Value, json};

use super::{Cluster, call_api};
use crate::kinds::{KINDS, definition};
use crate::{Error, Reason};

impl Cluster {
    pub async fn check_definitions(&self) -> Result<(), Error> {
        check_definitions(&self.client).await
    }
}

pub async fn check_definitions(client: &Client) -> Result<(), Error> {
    for ours in KINDS.map(definition) {
        let api = Api::<CustomResourceDefinition>::all(client.clone());
        let name = format!("{}.{}", ours.api.plural, ours.api.group);
        let installed = call_api(&format!("read the CRD {name}"), api.get(&name)).await?;
        let version = installed.spec.versions.iter().find(|version| version.name == ours.api.version);
        let schema = json!(version.and_then(|version| version.schema.as_ref()?.open_api_v3_schema.as_ref()));
        if let Some(field) = missing_field(&ours.schema["properties"]["spec"], &schema["properties"]["spec"]) {
            return Err(
                Reason::Invalid.because(format!("the CRD {name} is older than this program: it lacks spec{field}"))
            );
        }
    }
    Ok(())
}

fn missing_field(ours: &Value, installed: &Value) -> Option<String> {
    if ours["items"].is_object() {
        return missing_field(&ours["items"], &installed["items"]);
    }
    ours["properties"].as_object()?.iter().find_map(|(name, ours)| match installed["properties"].get(name) {
        Some(installed) => missing_field(ours, installed).map(|rest| format!(".{name}{rest}")),
        None => Some(format!(".{name}")),
    })
}
