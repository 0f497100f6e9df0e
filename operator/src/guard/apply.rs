//! `wicket guard`. The workload is changed last, once the Gate is in effect and a pod of it would be admitted.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use url::Url;
use wicket_controller::cluster::PROXY_PORT;
use wicket_crds::{Capture, GateSpec, Mode};

use super::cluster::{Cluster, Target, resource_name};
use super::gate::{create_gate, gate_url, has_url, update_gate, wait_for_gate};
use super::neighbours::find_other_pods;
use super::plan::{GUARDS, Plan, choose_capture, choose_port, label_patch, list, ports_in_use};
use super::workload::{gate_of, name_of, serves_port_name};
use super::{manifests, rollout};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The address at which people open the application, such as https://shop.example.com
    #[arg(long, value_parser = gate_url)]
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
    let other_pods = find_other_pods(&cluster, &plan).await?;
    let open_pod = other_pods.iter().find(|(_, pod)| gate_of(pod).is_none());
    let still_open = open_pod.map(|(service, pod)| {
        format!("warning: the Service {service} also leads to {}, which stays open. Guard its workload too, with --gate {name}", name_of(pod))
    });
    if is_observing && gate["spec"]["authPrefix"].is_null() {
        eprintln!(
            "warning: the Gate answers /auth/login, /auth/callback, /auth/logout, /auth/me, /auth/community and \
             /auth/gateway-token itself. If the application has one of them, pass --auth-prefix"
        );
    }
    if args.output.is_some() {
        print!("{}", manifests::to_yaml(&manifests::planned(&cluster, &plan, gate).await?)?);
    }
    if args.dry_run {
        for (service, _) in plan.service_patches() {
            eprintln!("The Service {service} would use the port's name, {}.", plan.port_name());
        }
        still_open.inspect(|warning| eprintln!("{warning}"));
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
    still_open.inspect(|warning| eprintln!("{warning}"));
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
            let in_use = ports_in_use(&workload, &services);
            ensure!(
                args.port.is_some() || in_use.is_empty() || in_use.iter().any(|used| spec.ports().contains(used)),
                "the Gate {gate_name} guards port {port}, but {} uses {}. Pass --gate with another name",
                workload.name,
                list(&in_use)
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

/// The pods get the name first, in a rollout of its own, so that the Services never lose their endpoints.
async fn point_services_at_the_name(cluster: &Cluster, target: &Target, plan: &Plan) -> Result<()> {
    let (patches, name) = (plan.service_patches(), plan.port_name());
    if let Some(patch) = plan.port_name_patch() {
        cluster.patch_workload(&target.workload, &patch, false).await?;
        eprintln!("Named port {} {name}, since a Service must use its name. Waiting for the rollout.", plan.port);
    }
    if !patches.is_empty() {
        rollout::wait(cluster, target, "named", |pod| serves_port_name(pod, &name)).await?;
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
