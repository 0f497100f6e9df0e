//! The webhooks for pods. One injects the sidecar, the next follows other steps' changes, and the last validates the pod.
//!
//! Only the second is ever called again. One webhook could not tell another step's change from what the pod's author wrote.

use k8s_openapi::api::core::v1::{LimitRange, ResourceQuota};
use kube::Api;
use kube::api::ListParams;
use serde_json::{Value, json};
use wicket_authority::ResourceKind;
use wicket_crds::{GATE_LABEL, GateSpec};

use super::{Admitted, Request};
use crate::cluster::injection::{FINGERPRINT, Injection, NamespaceLimits, REDIRECTED_LABEL, injected_spec};
use crate::cluster::pods::summarise;
use crate::cluster::{Cluster, LINK_PORT, LINK_SERVICE, call_api, fetch};
use crate::schema::is_object_name;
use crate::{Error, Key, Reason};

fn gate_label(pod: &Value) -> Option<&str> {
    pod["metadata"]["labels"][GATE_LABEL].as_str()
}

impl Cluster {
    pub(super) async fn inject(&self, request: &Request) -> Result<Admitted, Error> {
        let Some(name) = gate_label(&request.object) else { return Ok(Admitted::default()) };
        let (injection, limits) =
            tokio::join!(self.injection(request, name), self.namespace_limits(&request.namespace));
        let (injection, has_gate) = injection?;
        self.check_capture(&request.namespace, &injection.spec).await?;
        let mut pod = request.object.clone();
        let warnings = injection.apply(&mut pod, &limits)?;
        // The settings that were read back from the pod may differ in form from its Gate's.
        if !has_gate {
            pod["metadata"]["annotations"][FINGERPRINT] =
                request.object["metadata"]["annotations"][FINGERPRINT].clone();
        }
        Ok(Admitted { changed: Some(pod), warnings })
    }

    pub(super) async fn follow_changes(&self, request: &Request) -> Result<Admitted, Error> {
        let Some(name) = gate_label(&request.object) else { return Ok(Admitted::default()) };
        let (injection, limits) =
            tokio::join!(self.injection(request, name), self.namespace_limits(&request.namespace));
        let mut pod = request.object.clone();
        injection?.0.follow_changes(&mut pod, &limits)?;
        Ok(Admitted::changed(pod))
    }

    /// Validates the final pod, after all mutating webhooks have run.
    pub(super) async fn check_pod(&self, request: &Request) -> Result<Admitted, Error> {
        let label = gate_label(&request.object);
        if request.old_object.is_null() {
            // An unlabelled pod is sent here only from a namespace that requires a Gate.
            let Some(gate) = label else {
                return Err(
                    Reason::NotAllowed.because(format!("this namespace requires the label {GATE_LABEL} on every pod"))
                );
            };
            let (injection, _) = self.injection(request, gate).await?;
            injection.verify(&request.object)?;
        } else {
            let [now, before] = [&request.object, &request.old_object].map(|pod| &pod["metadata"]["labels"]);
            if let Some(name) = [GATE_LABEL, REDIRECTED_LABEL].into_iter().find(|name| now[name] != before[name]) {
                return Err(
                    Reason::NotAllowed.because(format!("the label {name} cannot change on a pod: replace the pod"))
                );
            }
        }
        let pod = serde_json::from_value(request.object.clone()).map_err(|error| Reason::Invalid.because(error))?;
        self.check_outside_mesh(&request.namespace, summarise(&pod).as_slice()).await?;
        Ok(Admitted::default())
    }

    /// Also returns whether the Gate exists. A pod from a backup may come before its Gate, and has its sidecar already,
    /// which refuses everyone until then.
    async fn injection(&self, request: &Request, name: &str) -> Result<(Injection<'_>, bool), Error> {
        let key = Key::new(ResourceKind::Gate, &request.namespace, name);
        self.policy.check_placement(&key)?;
        // Read from the API server and not from the cache, since a Gate is often applied together with its pods.
        let gate = fetch(&self.client, &key).await?;
        let missing = || Reason::NotFound.because(format!("there is no {key}, which the label {GATE_LABEL} names"));
        let spec: GateSpec = match &gate {
            Some(gate) => gate.spec()?,
            None => injected_spec(&request.object).filter(|_| is_object_name(name)).ok_or_else(missing)?,
        };
        let operator_url = format!("https://{LINK_SERVICE}.{}.svc:{LINK_PORT}", self.policy.namespace);
        Ok((Injection { gate: key.gate(), spec, settings: &self.settings.sidecar, operator_url }, gate.is_some()))
    }

    /// What cannot be read is left out. If the pod is then refused, the Gate's status says why.
    async fn namespace_limits(&self, namespace: &str) -> NamespaceLimits {
        let params = ListParams::default();
        let quotas = Api::<ResourceQuota>::namespaced(self.client.clone(), namespace);
        let ranges = Api::<LimitRange>::namespaced(self.client.clone(), namespace);
        let (quotas, ranges) = tokio::join!(
            call_api("list quotas", quotas.list(&params)),
            call_api("list LimitRanges", ranges.list(&params))
        );
        for error in [quotas.as_ref().err(), ranges.as_ref().err()].into_iter().flatten() {
            tracing::warn!(namespace, "{error}");
        }
        let quotas = quotas.into_iter().flatten().filter_map(|quota| quota.spec);
        let ranges = ranges.into_iter().flatten().filter_map(|range| range.spec).flat_map(|spec| spec.limits);
        NamespaceLimits {
            quotas: quotas.map(|quota| json!(quota)).collect(),
            ranges: ranges.map(|range| json!(range)).collect(),
        }
    }
}
