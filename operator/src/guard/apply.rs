//! `wicket guard`. The workload is changed last, once the Gate is in effect and a pod of it would be admitted.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use url::Url;
use wicket_controller::cluster::PROXY_PORT;
use wicket_crds::{Capture, GateSpec, Mode};

use super::cluster::{Cluster, Target, resource_name};
use super::plan::{GUARDS, Plan, choose_capture, choose_port, label_patch};
use super::workload::{gate_of, items, ports_of};
use super::{manifests, rollout};

const OPERATOR_TIMEOUT: Duration = Duration::from_secs(30);
/// A Gate that is not `Ready` for one of these still has its rules in effect.
const REASONS_ABOUT_PODS: [&str; 3] = ["UnguardedPods", "Exposed", "SidecarsTooOld"];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The address at which people open the application, such as https://shop.example.com
    #[arg(long, value_parser = origin)]
    url: String,
    /// The application's port in its pods [default: the one that its Service leads to]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// Enforce, or Observe to let everyone in and learn whom the Gate would refuse [default: Enforce]
    #[arg(long, value_parser = by_name::<Mode>)]
    mode: Option<Mode>,
    /// Redirect or Ports [default: Redirect, if the namespace allows it]
    #[arg(long, value_parser = by_name::<Capture>)]
    capture: Option<Capture>,
    /// Where the Gate serves sign-in and sign-out, if the application has /auth/login itself [default: /auth]
    #[arg(long, value_name = "PATH")]
    auth_prefix: Option<String>,
    /// The Gate's name [default: the workload's]
    #[arg(long, value_name = "NAME", value_parser = resource_name)]
    gate: Option<String>,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the Gate and the changed objects, as manifests for Git
    #[arg(short, long, value_parser = ["yaml"], value_name = "FORMAT")]
    output: Option<String>,
}

fn origin(text: &str) -> Result<String, &'static str> {
    let is_origin = |url: &Url| {
        matches!(url.scheme(), "http" | "https") && url.as_str() == format!("{}/", url.origin().ascii_serialization())
    };
    let url = Url::parse(text.trim()).ok().filter(is_origin);
    url.map(|url| url.origin().ascii_serialization()).ok_or("must be like https://shop.example.com, without a path")
}

/// A value of a Gate's spec, in any case.
fn by_name<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, serde_json::Error> {
    let mut name = text.to_ascii_lowercase();
    if let Some(first) = name.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    serde_json::from_value(name.into())
}

pub async fn run(args: Args) -> Result<()> {
    let cluster = Cluster::connect(&args.target).await?;
    let (mut plan, existing) = make_plan(&cluster, &args).await?;
    let gate = match &existing {
        Some(gate) => update_gate(&cluster, &plan, gate, args.dry_run).await?,
        None if args.dry_run => {
            cluster.create(&plan.gate(&cluster.namespace), true).await.context("the Gate would be refused")?;
            plan.gate(&cluster.namespace)
        }
        None => create_gate(&cluster, &mut plan, args.capture.is_none()).await?,
    };
    let is_observing = gate["spec"]["mode"] == "Observe";
    let verb = if args.dry_run { "would guard" } else { "guards" };
    let (name, workload) = (&plan.gate_name, &plan.workload.name);
    eprintln!("The Gate {name} {verb} port {} of {workload}, with capture: {:?}.", plan.port, plan.capture);
    plan.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    if is_observing && gate["spec"]["authPrefix"].is_null() {
        eprintln!(
            "warning: the Gate answers /auth/login, /auth/logout and /auth/me itself. If the application does too, pass --auth-prefix"
        );
    }
    if args.output.is_some() {
        print!("{}", manifests::to_yaml(&manifests::planned(&cluster, &plan, gate).await?)?);
    }
    if args.dry_run {
        for (service, _) in plan.service_patches() {
            eprintln!("The Service {service} would use the port's name, {}.", plan.port_name());
        }
        eprintln!("Nothing was changed.");
        return Ok(());
    }

    point_services_at_the_name(&cluster, &args.target, &plan).await?;
    cluster.patch_workload(workload, &label_patch(Some(name)), false).await?;
    eprintln!("Labelled the pods of {workload}. Waiting for the rollout.");
    rollout::wait(&cluster, &args.target, "guarded", |pod| gate_of(pod) == Some(name)).await?;
    wait_for_gate(&cluster, name, &[]).await?;
    let directions = directions(&cluster, &plan, is_observing).await;
    if args.output.is_some() {
        eprintln!("{directions}")
    } else {
        println!("{directions}")
    }
    Ok(())
}

/// Also returns the Gate, if it exists. That one's port and capture then hold.
async fn make_plan(cluster: &Cluster, args: &Args) -> Result<(Plan, Option<Value>)> {
    let workload = cluster.workload(&args.target.workload).await?;
    let mut services = cluster.list("Service").await?;
    services.retain(|service| workload.is_selected_by(service));
    let gate_name = args.gate.as_deref().or(workload.gate()).unwrap_or(&workload.name.name).to_owned();
    let existing = cluster.get("Gate", &gate_name).await?;
    let (port, capture) = match &existing {
        Some(gate) => {
            let is_its_own =
                workload.gate().is_some() || gate["metadata"]["annotations"][GUARDS] == workload.name.to_string();
            ensure!(
                is_its_own || args.gate.is_some() || has_url(gate, &args.url),
                "a Gate named {gate_name} exists already: pass --gate with another name, or with that one to share it"
            );
            let spec: GateSpec = serde_json::from_value(gate["spec"].clone()).context("the Gate cannot be read")?;
            let (port, capture) = (spec.port, spec.capture);
            ensure!(
                args.port.is_none_or(|given| given == port) && args.capture.is_none_or(|given| given == capture),
                "the Gate {gate_name} exists, with port {port} and capture: {capture:?}. Edit it, or run `wicket unguard` first"
            );
            (port, capture)
        }
        None => {
            let port = args.port.map_or_else(|| choose_port(&workload, &services), Ok)?;
            (port, args.capture.unwrap_or(choose_capture(&cluster.namespace_object().await)))
        }
    };
    let plan = Plan {
        workload,
        services,
        gate_name,
        url: args.url.clone(),
        port,
        capture,
        mode: args.mode,
        auth_prefix: args.auth_prefix.clone(),
    };
    plan.check()?;
    Ok((plan, existing))
}

fn has_url(gate: &Value, url: &str) -> bool {
    items(&gate["spec"]["urls"]).any(|listed| origin(listed.as_str().unwrap_or_default()).as_deref() == Ok(url))
}

/// Adds the URL and sets the options that were given. The rest of the Gate is its owner's.
async fn update_gate(cluster: &Cluster, plan: &Plan, gate: &Value, dry_run: bool) -> Result<Value> {
    let mut spec = plan.options();
    if !has_url(gate, &plan.url) {
        spec["urls"] = items(&gate["spec"]["urls"]).cloned().chain([json!(plan.url)]).collect();
        eprintln!("{} is added to the urls of the Gate {}.", plan.url, plan.gate_name);
    }
    let updated = cluster.patch("Gate", &plan.gate_name, &json!({"spec": spec}), dry_run).await?;
    if !dry_run {
        wait_for_gate(cluster, &plan.gate_name, &REASONS_ABOUT_PODS).await?;
        check_admission(cluster, plan).await?;
    }
    Ok(updated)
}

/// If the Gate turns out to be of no use, it is deleted again.
async fn create_gate(cluster: &Cluster, plan: &mut Plan, may_change_capture: bool) -> Result<Value> {
    cluster.create(&plan.gate(&cluster.namespace), false).await.context("cannot create the Gate")?;
    let try_out = async |plan: &Plan| {
        wait_for_gate(cluster, &plan.gate_name, &REASONS_ABOUT_PODS).await?;
        check_admission(cluster, plan).await
    };
    let mut outcome = try_out(plan).await;
    // A namespace's labels do not show a default for the whole cluster, or another policy engine.
    if outcome.is_err() && may_change_capture && plan.capture == Capture::Redirect && forbids_net_admin(&outcome) {
        plan.capture = Capture::Ports;
        cluster.patch("Gate", &plan.gate_name, &json!({"spec": {"capture": plan.capture}}), false).await?;
        outcome = try_out(plan).await;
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

fn forbids_net_admin(outcome: &Result<()>) -> bool {
    let signs = ["NET_ADMIN", "wicket-capture", "capabilities"];
    outcome.as_ref().is_err_and(|error| signs.iter().any(|sign| format!("{error:#}").contains(sign)))
}

/// Shows a pod to admission, which stores nothing.
async fn check_admission(cluster: &Cluster, plan: &Plan) -> Result<()> {
    match cluster.create(&plan.sample_pod(), true).await {
        // These are about this caller or one pod more, and say nothing of the workload's own pods.
        Err(error)
            if ["cannot create resource", "exceeded quota"].iter().any(|sign| error.to_string().contains(sign)) =>
        {
            Ok(())
        }
        outcome => outcome.context("a guarded pod would be refused"),
    }
}

/// Waits until the operator has seen the Gate's spec, and it is `Ready` or has one of the reasons `tolerated`.
async fn wait_for_gate(cluster: &Cluster, name: &str, tolerated: &[&str]) -> Result<()> {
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

/// The pods get the name first, in a rollout of its own, so that the Services never lose their endpoints.
async fn point_services_at_the_name(cluster: &Cluster, target: &Target, plan: &Plan) -> Result<()> {
    let (patches, name) = (plan.service_patches(), plan.port_name());
    if let Some(patch) = plan.port_name_patch() {
        cluster.patch_workload(&target.workload, &patch, false).await?;
        eprintln!("Named port {} {name}, since a Service must use its name. Waiting for the rollout.", plan.port);
    }
    if !patches.is_empty() {
        // Injection moves the name to the sidecar.
        let has_name =
            |pod: &Value| gate_of(pod).is_some() || ports_of(pod).iter().any(|port| port.name == Some(&name));
        rollout::wait(cluster, target, "named", has_name).await?;
    }
    for (service, patch) in patches {
        cluster.patch("Service", service, &patch, false).await?;
        eprintln!("The Service {service} now uses the port's name, {name}.");
    }
    Ok(())
}

/// How to get in.
async fn directions(cluster: &Cluster, plan: &Plan, is_observing: bool) -> String {
    let Plan { url, gate_name, .. } = plan;
    let (namespace, workload) = (&cluster.namespace, &plan.workload.name);
    let portal = cluster.portal_url().await;
    let mut lines = vec![match is_observing {
        true => format!("✓ The Gate observes {workload}. It still lets everyone in."),
        false => format!("✓ {workload} is guarded."),
    }];
    let is_local = |url: &Url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
    let local_port = Url::parse(url).ok().filter(is_local).and_then(|url| url.port_or_known_default());
    lines.push(match (local_port, plan.service_names().first()) {
        (Some(port), _) => format!(
            "Leave this running:\n\n  kubectl -n {namespace} port-forward {workload} {port}:{PROXY_PORT}\n\nThen open {url}"
        ),
        (None, Some(service)) => format!("Open {url}. Your ingress must send that to the Service {service}."),
        (None, None) => format!("No Service leads to the pods yet. Make one, send {url} to it, and open that address."),
    });
    if is_observing {
        let portal = portal.as_deref().unwrap_or("the portal's ");
        lines.push(format!("Whom it would refuse is at {portal}/console/gates/{namespace}/{gate_name}/observed"));
        lines.push("To enforce, run this again with --mode Enforce.".to_owned());
    } else {
        lines.push(format!("People sign in at {}.", portal.as_deref().unwrap_or("the portal")));
        lines.push(format!("A machine needs a token: `wicket tokens create --gate {namespace}/{gate_name}`."));
    }
    lines.join("\n")
}
