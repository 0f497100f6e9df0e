//! Warnings about configuration that works as declared, but is probably a mistake.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec};
use kube::{Api, Client};
use wicket_authority::ResourceKind;

use super::sidecar_metrics::SidecarMetrics;
use crate::cluster::objects::list;
use crate::cluster::{MANAGER, call_api};
use crate::{Error, Key, Object, Reason, Tenant, empty_lists};

/// Warnings that share a subject and a remedy.
#[derive(Debug)]
pub struct WarningGroup {
    pub subject: &'static str,
    /// Never empty.
    pub warnings: Vec<String>,
    pub remedy: &'static str,
}

/// Returns nothing if the cluster cannot be read, since [`super::run_checks`] reports that.
pub async fn collect_warnings(client: &Client, namespace: &str) -> Vec<WarningGroup> {
    let gates = list(client, ResourceKind::Gate).await.unwrap_or_default();
    let closed_routes = |gate: &Object| -> Vec<String> {
        empty_lists::warnings(&gate.spec).iter().map(|warning| format!("{}: {warning}", gate.key)).collect()
    };
    let observing = gates.iter().filter(|gate| gate.spec["mode"] == "Observe");
    let metrics = SidecarMetrics::scrape(client).await.unwrap_or_default();
    let mut groups = vec![
        WarningGroup {
            subject: "availability",
            warnings: single_replica(client, namespace).await.unwrap_or_default(),
            remedy: "Production wants PostgreSQL and two replicas: set the chart's database.existingSecret and operator.replicas.",
        },
        WarningGroup {
            subject: "callers without a credential",
            warnings: metrics.refused_programs(),
            remedy: "Point health checks at the Gate's healthPath. Give the others a token, or a public route with networks.",
        },
        WarningGroup {
            subject: "static tokens",
            warnings: privileged_static_tokens(client, namespace, &gates).await.unwrap_or_default(),
            remedy: "Whoever edits such a Gate acts there as that person. List the Members that a namespace may use in the chart's tenants.NAMESPACE.members.",
        },
        WarningGroup {
            subject: "routes",
            warnings: gates.iter().flat_map(closed_routes).collect(),
            remedy: "An empty list is often a value that a template was not given.",
        },
        WarningGroup {
            subject: "modes",
            warnings: observing.map(|gate| format!("{}: it only observes, and lets everyone in", gate.key)).collect(),
            remedy: "The console's page of Gates shows whom it would refuse. Then set spec.mode to Enforce.",
        },
        WarningGroup {
            subject: "caching",
            warnings: metrics.cacheable_answers(&gates),
            remedy: "A CDN would serve them to strangers. Set spec.cache to Private, or make those routes public.",
        },
        WarningGroup {
            subject: "providers",
            warnings: uncapped_providers(client, namespace).await.unwrap_or_default(),
            remedy: "Set the chart's session.maxUnconfirmed, to 24h for example.",
        },
    ];
    groups.retain(|group| !group.warnings.is_empty());
    groups
}

async fn single_replica(client: &Client, namespace: &str) -> Result<Vec<String>, Error> {
    let replicas = read_deployment(client, namespace).await?.replicas.unwrap_or(1);
    let warning = "the operator has one replica. If its node is lost, no guarded pod can start, and every guarded \
        application refuses all credentials once its outageGrace has passed";
    Ok((replicas < 2).then(|| warning.to_owned()).into_iter().collect())
}

async fn privileged_static_tokens(client: &Client, namespace: &str, gates: &[Object]) -> Result<Vec<String>, Error> {
    let members = list(client, ResourceKind::Member).await?;
    // If the tenants cannot be read, no Gate counts as limited.
    let tenants = tenants(client, namespace).await.unwrap_or_default();
    let is_limited = |gate: &Object| tenants.get(&gate.key.namespace).is_some_and(|tenant| tenant.members.is_some());
    let describe = |gate: &Object| {
        let key = Key::new(ResourceKind::Member, namespace, gate.spec["staticToken"]["member"].as_str()?);
        let member = members.iter().find(|member| member.key == key)?;
        let role = member.spec["role"].as_str().filter(|role| ["owner", "admin"].contains(role))?;
        Some(format!("{}: its staticToken stands for the {role} {}", gate.key, key.name))
    };
    Ok(gates.iter().filter(|gate| !is_limited(gate)).filter_map(describe).collect())
}

async fn uncapped_providers(client: &Client, namespace: &str) -> Result<Vec<String>, Error> {
    if operator_variable(client, namespace, "WICKET_MAX_UNCONFIRMED").await?.is_some() {
        return Ok(Vec::new());
    }
    let describe = |provider: &Object| {
        format!("{}: someone whom it stops confirming keeps their access with no end", provider.key)
    };
    Ok(list(client, ResourceKind::OAuthProvider).await?.iter().map(describe).collect())
}

async fn tenants(client: &Client, namespace: &str) -> Result<BTreeMap<String, Tenant>, Error> {
    let text = operator_variable(client, namespace, "WICKET_TENANTS").await?;
    serde_json::from_str(text.as_deref().unwrap_or("{}")).map_err(|error| Reason::Invalid.because(error))
}

/// Reads one of the chart's values from the environment of the operator's Deployment.
async fn operator_variable(client: &Client, namespace: &str, name: &str) -> Result<Option<String>, Error> {
    let pod = read_deployment(client, namespace).await?.template.spec;
    let variables = pod.into_iter().flat_map(|pod| pod.containers).flat_map(|container| container.env).flatten();
    Ok(variables.rev().find(|variable| variable.name == name).and_then(|variable| variable.value))
}

async fn read_deployment(client: &Client, namespace: &str) -> Result<DeploymentSpec, Error> {
    let api = Api::<Deployment>::namespaced(client.clone(), namespace);
    Ok(call_api("read the Deployment", api.get(MANAGER)).await?.spec.unwrap_or_default())
}
