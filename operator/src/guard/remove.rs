//! `wicket unguard`. The Gate goes last, since a labelled pod is refused once its Gate is missing.

use anyhow::{Result, bail, ensure};
use serde_json::Value;
use wicket_crds::GATE_LABEL;

use super::cluster::{Cluster, Target};
use super::neighbours::find_other_user;
use super::plan::{GUARDS, label_patch};
use super::rollout;
use super::workload::{Workload, gate_of, items, name_of};

const REQUIRE_GATE: &str = "wicket.auth/require-gate";
/// What `wicket guard` writes in a Gate's spec.
const OWN_FIELDS: [&str; 6] = ["urls", "port", "capture", "mode", "authPrefix", "cache"];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Keep the Gate, even if `wicket guard` made it and nothing else uses it
    #[arg(long)]
    keep_gate: bool,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(args: Args) -> Result<()> {
    let cluster = Cluster::connect(&args.target).await?;
    let workload = cluster.workload(&args.target.workload).await?;
    let name = &workload.name;
    // Without the label, an earlier run may have been cut short.
    let is_its_gate = |gate: &Value| match workload.gate() {
        Some(label) => name_of(gate) == label,
        None => gate["metadata"]["annotations"][GUARDS] == name.to_string(),
    };
    let gate = cluster.list("Gate").await?.into_iter().find(is_its_gate);
    if workload.gate().is_none() && gate.is_none() {
        println!("{name} is not guarded.");
        return Ok(());
    }
    check_removable(&cluster, &workload).await?;

    cluster.patch_workload(name, &label_patch(None), args.dry_run).await?;
    if args.dry_run {
        println!("The pods of {name} would be replaced by unguarded ones.");
    } else {
        eprintln!("Removed the label from the pods of {name}. Waiting for the rollout.");
        rollout::wait(&cluster, &args.target, "unguarded", |pod| gate_of(pod).is_none()).await?;
        println!("✓ {name} is no longer guarded: whoever can reach it gets in.");
    }
    let Some(gate) = gate else { return Ok(()) };
    let gate_name = name_of(&gate);
    match why_keep(&cluster, &gate, &workload, args.keep_gate).await {
        Some(reason) => println!("The Gate {gate_name} stays, since {reason}."),
        None if args.dry_run => println!("The Gate {gate_name} would be deleted."),
        None => {
            cluster.delete_gate(gate_name).await?;
            println!(
                "The Gate {gate_name} is deleted. A rollback to a revision with its label needs `wicket guard` again."
            );
        }
    }
    Ok(())
}

/// Fails if pods without the label would be refused, or lost to what selects them.
async fn check_removable(cluster: &Cluster, workload: &Workload) -> Result<()> {
    let (name, namespace) = (&workload.name, &cluster.namespace);
    ensure!(
        cluster.namespace_object().await["metadata"]["labels"][REQUIRE_GATE] != "true",
        "the namespace {namespace} has the label {REQUIRE_GATE}, so unguarded pods would be refused. Nothing was changed"
    );
    let selector = &workload.object["spec"]["selector"];
    let selects_by_label = !selector["matchLabels"][GATE_LABEL].is_null()
        || items(&selector["matchExpressions"]).any(|expression| expression["key"] == GATE_LABEL);
    ensure!(!selects_by_label, "the selector of {name} has {GATE_LABEL}, and cannot change: make the workload again");
    for service in cluster.list("Service").await? {
        if workload.is_selected_by(&service) && !service["spec"]["selector"][GATE_LABEL].is_null() {
            bail!("the Service {} selects by {GATE_LABEL}, and would lose the pods: edit it first", name_of(&service));
        }
    }
    Ok(())
}

async fn why_keep(cluster: &Cluster, gate: &Value, workload: &Workload, was_asked: bool) -> Option<String> {
    if was_asked {
        return Some("--keep-gate was given".to_owned());
    }
    if gate["metadata"]["annotations"][GUARDS].is_null() {
        return Some("`wicket guard` did not make it".to_owned());
    }
    // Another `wicket guard` would not bring them back, and would admit every Member.
    let is_added = |(field, value): &(&String, &Value)| {
        let is_default = *field == "unmatched" && *value == "Authenticate";
        !OWN_FIELDS.contains(&field.as_str()) && !is_default
    };
    if let Some((field, _)) = gate["spec"].as_object().into_iter().flatten().find(is_added) {
        return Some(format!("it has been given rules of its own, such as {field}"));
    }
    match find_other_user(cluster, name_of(gate), workload).await {
        Ok(user) => user.map(|user| format!("{user} uses it")),
        Err(error) => Some(format!("something else may use it ({error:#})")),
    }
}
