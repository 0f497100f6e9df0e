//! Checks an installation from outside, with the caller's own access to the cluster.

mod sidecar_metrics;
mod warnings;

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{ListParams, PostParams};
use kube::{Api, Client, ResourceExt};
use serde::Serialize;
use serde_json::{Value, json};
use wicket_authority::ResourceKind;

#[doc(hidden)]
pub use self::run_checks as examine;
pub use self::warnings::{WarningGroup, collect_warnings};
use super::injection::SIDECAR;
use super::keys::{StoredKeys, webhook_apis, webhooks_lacking_roots};
use super::objects::list;
use super::{CERTIFICATES_SECRET, ClusterSecrets, MANAGER, call_api, crd_check};
use crate::kinds::{self, KINDS};
use crate::object::{RECHECKS_FAILING, condition_of};
use crate::{Error, Object, Reason, Secrets};

#[derive(Debug, Serialize)]
pub struct Check {
    pub subject: String,
    /// Empty if all is well.
    pub problems: Vec<String>,
    pub remedy: String,
}

type Problems = Result<Vec<String>, Error>;

fn check(subject: &str, problems: Problems, remedy: impl Into<String>) -> Check {
    Check {
        subject: subject.to_owned(),
        problems: problems.unwrap_or_else(|error| vec![error.message]),
        remedy: remedy.into(),
    }
}

pub async fn run_checks(client: &Client, namespace: &str) -> Vec<Check> {
    let logs = format!("kubectl -n {namespace} logs deployment/wicket");
    let mut checks = vec![
        check(
            "CRDs",
            crd_check::check_definitions(client).await.map(|()| Vec::new()),
            "Upgrade the chart with crds.install=true.",
        ),
        check(
            "operator",
            operator(client, namespace).await,
            format!("Look at `kubectl -n {namespace} describe pods` and `{logs}`."),
        ),
        check(
            "certificates",
            certificates(client, namespace).await,
            format!("A running operator mends these within seconds. `{logs}` says why it cannot."),
        ),
        check(
            "webhook",
            webhook(client).await,
            "The API server must reach the operator's pods on the chart's webhook.port: check firewalls and NetworkPolicies, set webhook.hostNetwork if it has no route to pods, and run `helm upgrade` if the configuration is gone.",
        ),
        check(
            "database",
            database(client, namespace).await,
            format!("Check the database and the Secret with its URL. `{logs}` has more."),
        ),
    ];
    for kind in KINDS {
        let (subject, plural) = (format!("{} resources", kinds::name(kind)), &kinds::definition(kind).api.plural);
        let remedy = format!("Do as each message says. `kubectl describe {plural}` shows their Events.");
        checks.push(check(&subject, resources(client, kind).await, remedy));
    }
    checks.push(check(
        "rechecks",
        rechecks(client).await,
        "Until these succeed, someone who is removed at the provider keeps their access. Check the provider and its client secret.",
    ));
    checks.push(check(
        "pods",
        pods(client).await,
        "Replace these pods, with `kubectl rollout restart` or by deleting them.",
    ));
    checks
}

async fn read_deployment(client: &Client, namespace: &str) -> Result<Deployment, Error> {
    call_api("read the Deployment", Api::namespaced(client.clone(), namespace).get(MANAGER)).await
}

async fn operator(client: &Client, namespace: &str) -> Problems {
    let deployment = read_deployment(client, namespace).await?;
    let wanted = deployment.spec.and_then(|spec| spec.replicas).unwrap_or(1).max(1);
    let ready = deployment.status.and_then(|status| status.ready_replicas).unwrap_or(0);
    if ready < wanted { Ok(vec![format!("{ready} of {wanted} replicas are ready")]) } else { Ok(Vec::new()) }
}

async fn certificates(client: &Client, namespace: &str) -> Problems {
    let secret = ClusterSecrets(client.clone()).secret(namespace, CERTIFICATES_SECRET).await?;
    let missing = || Reason::SecretMissing.because(format!("the Secret {CERTIFICATES_SECRET} is missing or damaged"));
    let certificates = secret.as_ref().and_then(StoredKeys::from_secret).ok_or_else(missing)?.certificates;
    let expired = certificates.expires().filter(|time| *time < Timestamp::now());
    let mut problems: Vec<String> =
        expired.iter().map(|time| format!("the serving certificate expired at {time}")).collect();
    for api in webhook_apis(client) {
        let untrusting = webhooks_lacking_roots(&api, &certificates.roots()).await?;
        problems.extend(untrusting.iter().map(|name| format!("the webhook {name} does not trust the operator's CA")));
    }
    Ok(problems)
}

/// Creates, as a dry run, a pod whose Gate does not exist. Only Wicket's webhook refuses it with "there is no Gate".
async fn webhook(client: &Client) -> Problems {
    let pod: Pod = crate::convert::via_json(&json!({
        "metadata": {"name": "wicket-doctor", "labels": {wicket_crds::GATE_LABEL: "wicket-doctor"}},
        "spec": {"containers": [{"name": "none", "image": "none"}]},
    }));
    let api = Api::namespaced(client.clone(), "default");
    let params = PostParams { dry_run: true, ..PostParams::default() };
    match call_api("try a pod", api.create(&params, &pod)).await {
        Ok(_) => Ok(vec!["a labelled pod is admitted without a sidecar".to_owned()]),
        Err(error) if error.message.contains("there is no Gate") => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

async fn database(client: &Client, namespace: &str) -> Problems {
    let proxy = kube::core::Request::new(format!("/api/v1/namespaces/{namespace}/services"));
    let request =
        proxy.get_subresource("proxy/health", "wicket:http").map_err(|error| Reason::Invalid.because(error))?;
    call_api("pass the portal's /health", client.request_text(request)).await.map(|_| Vec::new())
}

async fn resources(client: &Client, kind: ResourceKind) -> Problems {
    let is_normal_lifecycle =
        |reason: &Value| ["Pending", "Denied", "Expired", "UsedUp"].iter().any(|normal| reason == normal);
    let problem = |object: Object| {
        let ready = &object.status["conditions"][0];
        if object.status["observedGeneration"] != object.generation {
            Some(format!("{} has not been reconciled", object.key))
        } else if ready["status"] == "True" || is_normal_lifecycle(&ready["reason"]) {
            None
        } else {
            Some(format!("{}: {}", object.key, ready["message"].as_str().unwrap_or_default()))
        }
    };
    Ok(list(client, kind).await?.into_iter().filter_map(problem).collect())
}

async fn rechecks(client: &Client) -> Problems {
    let problem = |provider: Object| {
        let failing = condition_of(&provider, RECHECKS_FAILING);
        Some(format!("{}: {}", provider.key, failing["message"].as_str()?))
    };
    Ok(list(client, ResourceKind::OAuthProvider).await?.into_iter().filter_map(problem).collect())
}

async fn pods(client: &Client) -> Problems {
    let params = ListParams::default().labels(wicket_crds::GATE_LABEL);
    let labelled = call_api("list pods", Api::<Pod>::all(client.clone()).list(&params)).await?;
    let lacks_sidecar = |pod: &&Pod| {
        pod.spec
            .iter()
            .flat_map(|spec| spec.init_containers.iter().flatten())
            .all(|container| container.name != SIDECAR)
    };
    let describe =
        |pod: &Pod| format!("{}/{} runs without a sidecar", pod.namespace().unwrap_or_default(), pod.name_any());
    let mut problems: Vec<String> = labelled.iter().filter(lacks_sidecar).map(describe).collect();
    for gate in list(client, ResourceKind::Gate).await? {
        let outdated = gate.status["pods"]["outdated"].as_array().into_iter().flatten().filter_map(Value::as_str);
        problems.extend(outdated.map(|name| format!("{}/{name} has an outdated sidecar", gate.key.namespace)));
    }
    Ok(problems)
}
