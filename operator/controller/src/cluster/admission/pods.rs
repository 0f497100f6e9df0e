//! The two webhooks for pods: one injects the sidecar, and the other validates the final pod.

use serde_json::Value;
use wicket_authority::ResourceKind;
use wicket_crds::{GATE_LABEL, GateSpec};

use super::{Admitted, Request};
use crate::cluster::injection::{Injection, REDIRECTED_LABEL};
use crate::cluster::{Cluster, LINK_PORT, LINK_SERVICE, fetch};
use crate::{Error, Key, Reason};

fn gate_label(pod: &Value) -> Option<&str> {
    pod["metadata"]["labels"][GATE_LABEL].as_str()
}

impl Cluster {
    pub(super) async fn inject(&self, request: &Request) -> Result<Admitted, Error> {
        let Some(name) = gate_label(&request.object) else { return Ok(Admitted::default()) };
        let injection = self.injection(&request.namespace, name).await?;
        self.check_capture(&request.namespace, &injection.spec).await?;
        let mut pod = request.object.clone();
        let warnings = injection.apply(&mut pod)?;
        Ok(Admitted { changed: Some(pod), warnings })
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
            self.injection(&request.namespace, gate).await?.verify(&request.object)?;
        } else {
            let [now, before] = [&request.object, &request.old_object].map(|pod| &pod["metadata"]["labels"]);
            if let Some(name) = [GATE_LABEL, REDIRECTED_LABEL].into_iter().find(|name| now[name] != before[name]) {
                return Err(
                    Reason::NotAllowed.because(format!("the label {name} cannot change on a pod: replace the pod"))
                );
            }
        }
        Ok(Admitted::default())
    }

    /// Reads the Gate from the API server and not from the cache, since a Gate is often applied together with its pods.
    async fn injection(&self, namespace: &str, name: &str) -> Result<Injection<'_>, Error> {
        let key = Key::new(ResourceKind::Gate, namespace, name);
        self.policy.check_placement(&key)?;
        let missing = || Reason::NotFound.because(format!("there is no {key}, which the label {GATE_LABEL} names"));
        let spec: GateSpec = fetch(&self.client, &key).await?.ok_or_else(missing)?.spec()?;
        let operator_url = format!("https://{LINK_SERVICE}.{}.svc:{LINK_PORT}", self.policy.namespace);
        Ok(Injection { gate: key.gate(), spec, settings: &self.settings.sidecar, operator_url })
    }
}
