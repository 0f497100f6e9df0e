//! Reads and writes the objects of one namespace, as JSON.

use std::time::Duration;

use anyhow::{Context, Result};
use kube::api::{
    ApiResource, DeleteParams, DynamicObject, GroupVersionKind, ListParams, Patch, PatchParams, PostParams,
};
use kube::{Api, Client};
use serde_json::{Value, json};

use super::workload::{Workload, WorkloadName, is_name, items};
use crate::kubeconfig::KubeconfigArgs;

const FIELD_MANAGER: &str = "wicket-guard";

/// The arguments that both commands take.
#[derive(clap::Args)]
pub struct Target {
    /// deployment/NAME, statefulset/NAME or daemonset/NAME
    pub workload: WorkloadName,
    /// The workload's namespace [default: as for kubectl]
    #[arg(short, long, value_parser = resource_name)]
    namespace: Option<String>,
    /// How long to wait for each rollout
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = crate::duration)]
    pub timeout: Duration,
    #[command(flatten)]
    kubeconfig: KubeconfigArgs,
}

pub fn resource_name(text: &str) -> Result<String, &'static str> {
    is_name(text).then(|| text.to_owned()).ok_or("must be a name: lower-case letters, digits, - and .")
}

pub struct Cluster {
    client: Client,
    pub namespace: String,
}

impl Cluster {
    pub async fn connect(target: &Target) -> Result<Self> {
        let client = target.kubeconfig.client().await?;
        let namespace = target.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        Ok(Self { client, namespace })
    }

    fn api(&self, kind: &str) -> Api<DynamicObject> {
        Api::namespaced_with(self.client.clone(), &self.namespace, &resource(kind))
    }

    pub async fn get(&self, kind: &str, name: &str) -> Result<Option<Value>> {
        let found = self.api(kind).get_opt(name).await.map_err(explain);
        Ok(found.with_context(|| format!("cannot read the {kind} {name}"))?.map(|object| json!(object)))
    }

    pub async fn list(&self, kind: &str) -> Result<Vec<Value>> {
        self.list_labelled(kind, "").await
    }

    pub async fn list_labelled(&self, kind: &str, selector: &str) -> Result<Vec<Value>> {
        let found = self.api(kind).list(&ListParams::default().labels(selector)).await.map_err(explain);
        Ok(found.with_context(|| format!("cannot list the {kind}s"))?.into_iter().map(|object| json!(object)).collect())
    }

    /// With `dry_run`, admission sees it and nothing is stored.
    pub async fn create(&self, object: &Value, dry_run: bool) -> Result<()> {
        let params = PostParams { dry_run, field_manager: Some(FIELD_MANAGER.to_owned()) };
        let api = self.api(object["kind"].as_str().unwrap_or_default());
        api.create(&params, &serde_json::from_value(object.clone())?).await.map(drop).map_err(explain)
    }

    /// A strategic merge patch, or for a Gate, which takes none, a JSON merge patch. Returns the result.
    pub async fn patch(&self, kind: &str, name: &str, patch: &Value, dry_run: bool) -> Result<Value> {
        let params = PatchParams { dry_run, field_manager: Some(FIELD_MANAGER.to_owned()), ..PatchParams::default() };
        let patch = if kind == "Gate" { Patch::Merge(patch) } else { Patch::Strategic(patch) };
        let patched = self.api(kind).patch(name, &params, &patch).await.map_err(explain);
        Ok(json!(patched.with_context(|| format!("cannot change the {kind} {name}"))?))
    }

    pub async fn patch_workload(&self, workload: &WorkloadName, patch: &Value, dry_run: bool) -> Result<Value> {
        self.patch(workload.kind.as_str(), &workload.name, patch, dry_run).await
    }

    pub async fn delete_gate(&self, name: &str) -> Result<()> {
        let deleted = self.api("Gate").delete(name, &DeleteParams::default()).await.map_err(explain);
        deleted.map(drop).with_context(|| format!("cannot delete the Gate {name}"))
    }

    pub async fn workload(&self, name: &WorkloadName) -> Result<Workload> {
        let found = self.get(name.kind.as_str(), &name.name).await?;
        let object =
            found.with_context(|| format!("there is no {name} in the namespace {}: pass -n", self.namespace))?;
        Ok(Workload { name: name.clone(), object })
    }

    /// Null if it cannot be read, as by some tenants.
    pub async fn namespace_object(&self) -> Value {
        let api = Api::<DynamicObject>::all_with(self.client.clone(), &resource("Namespace"));
        api.get(&self.namespace).await.map_or(Value::Null, |namespace| json!(namespace))
    }

    /// From the operator's Deployment, if that can be read.
    pub async fn portal_url(&self) -> Option<String> {
        let api = Api::<DynamicObject>::all_with(self.client.clone(), &resource("Deployment"));
        let params = ListParams::default().labels("app.kubernetes.io/name=wicket").fields("metadata.name=wicket");
        let operator = api.list(&params).await.ok()?.items.pop()?;
        let mut variables = items(&operator.data["spec"]["template"]["spec"]["containers"][0]["env"]);
        Some(variables.find(|variable| variable["name"] == "WICKET_PORTAL_URL")?["value"].as_str()?.to_owned())
    }
}

fn resource(kind: &str) -> ApiResource {
    let (group, version) = match kind {
        "Gate" => (wicket_crds::GROUP, "v1alpha1"),
        "Pod" | "Service" | "Namespace" => ("", "v1"),
        "Job" | "CronJob" => ("batch", "v1"),
        _ => ("apps", "v1"),
    };
    ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind))
}

/// The API server's own words, without the dump of its status that kube adds.
fn explain(error: kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) if status.code == 404 && status.message.contains("page not found") => {
            anyhow::anyhow!("this cluster has no such kind of resource: is Wicket's chart installed?")
        }
        kube::Error::Api(status) => anyhow::anyhow!(status.message.clone()),
        other => other.into(),
    }
}
