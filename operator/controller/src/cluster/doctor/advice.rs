//! What works as it is declared, and is probably unwise.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::Deployment;
use kube::{Api, Client};
use wicket_authority::ResourceKind;

use crate::cluster::objects::list;
use crate::cluster::{MANAGER, call};
use crate::{Fault, Key, Object, Reason, Tenant, empty_lists};

#[derive(Debug)]
pub struct Advice {
    pub subject: &'static str,
    /// Never empty.
    pub warnings: Vec<String>,
    pub remedy: &'static str,
}

/// A cluster that cannot be read gives none: [`super::examine`] reports that.
pub async fn advise(client: &Client, namespace: &str) -> Vec<Advice> {
    let gates = list(client, ResourceKind::Gate).await.unwrap_or_default();
    let closed = |gate: &Object| -> Vec<String> {
        empty_lists::warnings(&gate.spec).iter().map(|warning| format!("{}: {warning}", gate.key)).collect()
    };
    let mut advice = vec![
        Advice {
            subject: "static tokens",
            warnings: powerful_static_tokens(client, namespace, &gates).await.unwrap_or_default(),
            remedy: "Whoever edits such a Gate acts there as that person. List the Members that a namespace may use in the chart's tenants.NAMESPACE.members.",
        },
        Advice {
            subject: "routes",
            warnings: gates.iter().flat_map(closed).collect(),
            remedy: "An empty list is often a value that a template was not given.",
        },
    ];
    advice.retain(|advice| !advice.warnings.is_empty());
    advice
}

async fn powerful_static_tokens(client: &Client, namespace: &str, gates: &[Object]) -> Result<Vec<String>, Fault> {
    let members = list(client, ResourceKind::Member).await?;
    // Settings that cannot be read vouch for no Gate.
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

/// As the chart passes them to the operator.
async fn tenants(client: &Client, namespace: &str) -> Result<BTreeMap<String, Tenant>, Fault> {
    let api = Api::<Deployment>::namespaced(client.clone(), namespace);
    let pod = call("read the Deployment", api.get(MANAGER)).await?.spec.and_then(|spec| spec.template.spec);
    let variables = pod.into_iter().flat_map(|pod| pod.containers).flat_map(|container| container.env).flatten();
    let mut given = variables.filter(|variable| variable.name == "WICKET_TENANTS");
    let text = given.next_back().and_then(|variable| variable.value);
    serde_json::from_str(text.as_deref().unwrap_or("{}")).map_err(|error| Reason::Invalid.because(error))
}
