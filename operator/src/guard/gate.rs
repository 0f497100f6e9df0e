//! Creates or edits the Gate for `wicket guard`, and undoes that if the workload could not be guarded with it.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use url::Url;
use wicket_controller::urls;
use wicket_crds::{Capture, Mode};

use super::cluster::Cluster;
use super::neighbours::{find_other_pods, find_other_user};
use super::plan::Plan;
use super::rollout;
use super::workload::{items, name_of, serves_port_name};

const OPERATOR_TIMEOUT: Duration = Duration::from_secs(30);
/// A Gate that is not `Ready` for one of these still has its rules in effect.
const REASONS_ABOUT_PODS: [&str; 4] = ["UnguardedPods", "Exposed", "SidecarsTooOld", "PodsRefused"];

pub fn gate_url(text: &str) -> Result<String, &'static str> {
    let is_plain = |url: &Url| {
        let without_extras = format!("{}{}", url.origin().ascii_serialization(), url.path());
        matches!(url.scheme(), "http" | "https") && url.as_str() == without_extras
    };
    let url = Url::parse(text.trim()).ok().filter(is_plain);
    url.map(|url| urls::normalise(&url)).ok_or("must be like https://shop.example.com, without a query")
}

pub fn has_url(gate: &Value, url: &str) -> bool {
    items(&gate["spec"]["urls"]).any(|listed| gate_url(listed.as_str().unwrap_or_default()).as_deref() == Ok(url))
}

/// Adds the URL and sets the options that were given. The rest of the Gate is its owner's.
pub async fn update_gate(cluster: &Cluster, plan: &Plan, gate: &Value, dry_run: bool) -> Result<Value> {
    let (name, before) = (&plan.gate_name, &gate["spec"]);
    let mut options = plan.options();
    let starts_observing = plan.mode == Some(Mode::Observe) && before["mode"] != "Observe";
    let moves_sign_in = plan.auth_prefix.as_ref().is_some_and(|prefix| before["authPrefix"] != *prefix);
    if (starts_observing || moves_sign_in)
        && let Some(other) = find_other_user(cluster, name, &plan.workload).await?
    {
        bail!(
            "the Gate {name} also guards {other}, which this would change too. Edit the Gate itself, or pass another --gate"
        );
    }

    let is_new_url = !has_url(gate, &plan.url);
    if is_new_url {
        options["urls"] = items(&before["urls"]).cloned().chain([json!(plan.url)]).collect();
    }
    let patch = async |spec: Value, dry_run| cluster.patch("Gate", name, &json!({"spec": spec}), dry_run).await;
    let updated = patch(options.clone(), true).await?;
    if !dry_run {
        // The mode changes last, so that a run that fails has opened nothing.
        if is_new_url {
            patch(json!({"urls": options["urls"]}), false).await?;
        }
        if let Err(error) = try_out(cluster, plan).await {
            patch(json!({"urls": before["urls"]}), false).await?;
            bail!("{error:#}. Nothing was changed");
        }
        patch(options, false).await?;
    }
    if is_new_url {
        eprintln!("{} is added to the urls of the Gate {name}.", plan.url);
    }
    Ok(updated)
}

/// If the Gate turns out to be of no use, it is deleted again.
pub async fn create_gate(cluster: &Cluster, plan: &mut Plan, may_change_capture: bool) -> Result<Value> {
    cluster.create(&plan.gate(&cluster.namespace), false).await.context("cannot create the Gate")?;
    let mut outcome = try_out(cluster, plan).await;
    // A namespace's labels do not show a default for the whole cluster, or another policy engine.
    if outcome.is_err() && may_change_capture && plan.capture == Capture::Redirect && forbids_net_admin(&outcome) {
        plan.capture = Capture::Ports;
        cluster.patch("Gate", &plan.gate_name, &json!({"spec": {"capture": plan.capture}}), false).await?;
        outcome = try_out(cluster, plan).await;
    }
    if let Err(error) = outcome {
        // Pods that carry the label already would be refused without their Gate.
        if plan.workload.gate().is_none() {
            cluster.delete_gate(&plan.gate_name).await?;
            bail!("{error:#}. Nothing was changed");
        }
        return Err(error);
    }
    Ok(plan.gate(&cluster.namespace))
}

async fn try_out(cluster: &Cluster, plan: &Plan) -> Result<()> {
    wait_for_gate(cluster, &plan.gate_name, &REASONS_ABOUT_PODS).await?;
    check_admission(cluster, plan).await?;
    let (renamed, name) = (plan.service_patches(), plan.port_name());
    for (service, pod) in find_other_pods(cluster, plan).await? {
        ensure!(
            serves_port_name(&pod, &name) || !renamed.iter().any(|(patched, _)| *patched == service),
            "the Service {service} must use the port's name, and would then lose {}: name that pod's port {name} first",
            name_of(&pod)
        );
    }
    Ok(())
}

fn forbids_net_admin(outcome: &Result<()>) -> bool {
    let signs = ["NET_ADMIN", "wicket-capture", "capabilities"];
    outcome.as_ref().is_err_and(|error| signs.iter().any(|sign| format!("{error:#}").contains(sign)))
}

/// Shows a pod to admission, which stores nothing.
async fn check_admission(cluster: &Cluster, plan: &Plan) -> Result<()> {
    match cluster.create(&plan.sample_pod(), true).await {
        // This is about the caller, and says nothing of the workload's own pods.
        Err(error) if error.to_string().contains("cannot create resource") => Ok(()),
        // At worst the rollout waits, while the old pods go on serving.
        Err(error)
            if error.to_string().contains("exceeded quota")
                && (plan.workload.gate().is_some() || !plan.workload.stops_pods_first()) =>
        {
            eprintln!("warning: the namespace's quota has no room for one more guarded pod: {error}");
            Ok(())
        }
        outcome => outcome.context("a guarded pod would be refused"),
    }
}

/// Waits until the operator has seen the Gate's spec, and it is `Ready` or has one of the reasons `tolerated`.
pub async fn wait_for_gate(cluster: &Cluster, name: &str, tolerated: &[&str]) -> Result<()> {
    let mut problem = "the operator has not looked at it: `wicket doctor` checks the installation".to_owned();
    let ready = async {
        loop {
            let gate = cluster.get("Gate", name).await?.with_context(|| format!("the Gate {name} was deleted"))?;
            if gate["status"]["observedGeneration"] == gate["metadata"]["generation"] {
                let ready = rollout::condition(&gate, "Ready");
                let reason = ready["reason"].as_str().unwrap_or_default();
                if ready["status"] == "True" || tolerated.contains(&reason) {
                    return Ok(true);
                }
                ready["message"].as_str().unwrap_or_default().clone_into(&mut problem);
                if reason != "Unavailable" && !REASONS_ABOUT_PODS.contains(&reason) {
                    return anyhow::Ok(false);
                }
            }
            sleep(rollout::POLL).await;
        }
    };
    let is_ready = timeout(OPERATOR_TIMEOUT, ready).await.unwrap_or(Ok(false))?;
    ensure!(is_ready, "the Gate {name} is not ready: {problem}");
    Ok(())
}
