//! Warnings about configuration that works as declared, but is probably a mistake.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::DeploymentSpec;
use kube::Client;
use wicket_authority::ResourceKind;

use super::read_deployment;
use super::sidecar_metrics::SidecarMetrics;
use crate::cluster::objects::list;
use crate::{Error, Key, Object, Tenant, empty_lists};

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
    let operator = read_deployment(client, namespace).await.ok().and_then(|deployment| deployment.spec);
    // If the tenants cannot be read, no Gate counts as limited.
    let tenants = operator.as_ref().and_then(tenants).unwrap_or_default();
    let mut groups = vec![
        WarningGroup {
            subject: "availability",
            warnings: operator.iter().filter_map(single_replica).collect(),
            remedy: "Production wants PostgreSQL and two replicas: set the chart's database.existingSecret and operator.replicas.",
        },
        WarningGroup {
            subject: "callers without a credential",
            warnings: metrics.refused_programs(),
            remedy: "Point health checks at the Gate's healthPath. Give the others a token, or a public route with networks.",
        },
        WarningGroup {
            subject: "static tokens",
            warnings: privileged_static_tokens(client, namespace, &gates, &tenants).await.unwrap_or_default(),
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
            warnings: uncapped_providers(client, operator.as_ref()).await.unwrap_or_default(),
            remedy: "Set the chart's session.maxUnconfirmed, to 24h for example.",
        },
    ];
    groups.retain(|group| !group.warnings.is_empty());
    groups
}

fn single_replica(operator: &DeploymentSpec) -> Option<String> {
    let warning = "the operator has one replica. If its node is lost, no guarded pod can start, and every guarded \
        application refuses all credentials once its outageGrace has passed";
    (operator.replicas.unwrap_or(1) < 2).then(|| warning.to_owned())
}

async fn privileged_static_tokens(
    client: &Client,
    namespace: &str,
    gates: &[Object],
    tenants: &BTreeMap<String, Tenant>,
) -> Result<Vec<String>, Error> {
    let members = list(client, ResourceKind::Member).await?;
    let is_limited = |gate: &Object| tenants.get(&gate.key.namespace).is_some_and(|tenant| tenant.members.is_some());
    let describe = |gate: &Object| {
        let key = Key::new(ResourceKind::Member, namespace, gate.spec["staticToken"]["member"].as_str()?);
        let member = members.iter().find(|member| member.key == key)?;
        let role = member.spec["role"].as_str().filter(|role| ["owner", "admin"].contains(role))?;
        Some(format!("{}: its staticToken stands for the {role} {}", gate.key, key.name))
    };
    Ok(gates.iter().filter(|gate| !is_limited(gate)).filter_map(describe).collect())
}

async fn uncapped_providers(client: &Client, operator: Option<&DeploymentSpec>) -> Result<Vec<String>, Error> {
    if operator.is_none_or(|operator| operator_variable(operator, "WICKET_MAX_UNCONFIRMED").is_some()) {
        return Ok(Vec::new());
    }
    let describe = |provider: &Object| {
        format!("{}: someone whom it stops confirming keeps their access with no end", provider.key)
    };
    Ok(list(client, ResourceKind::OAuthProvider).await?.iter().map(describe).collect())
}

fn tenants(operator: &DeploymentSpec) -> Option<BTreeMap<String, Tenant>> {
    serde_json::from_str(operator_variable(operator, "WICKET_TENANTS")?).ok()
}

/// Reads one of the chart's values from the environment of the operator's Deployment.
fn operator_variable<'a>(operator: &'a DeploymentSpec, name: &str) -> Option<&'a str> {
    let variables =
        operator.template.spec.iter().flat_map(|pod| &pod.containers).flat_map(|container| &container.env).flatten();
    variables.rev().find(|variable| variable.name == name)?.value.as_deref()
}
