use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use wicket_controller::cluster::doctor::{Advice, advise, examine};

use crate::kubeconfig::ClusterAccess;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterAccess,
    /// Print for a program
    #[arg(short, long, value_parser = ["json"], value_name = "FORMAT")]
    output: Option<String>,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let client = args.cluster.client().await?;
    client.apiserver_version().await.context("cannot reach the cluster")?;
    let checks = examine(&client, &args.cluster.namespace).await;
    let advice = advise(&client, &args.cluster.namespace).await;
    if args.output.is_some() {
        let as_check = |Advice { subject, warnings, remedy }: &Advice| json!({"subject": subject, "problems": [], "warnings": warnings, "remedy": remedy});
        println!("{:#}", checks.iter().map(|check| json!(check)).chain(advice.iter().map(as_check)).collect::<Value>());
    } else {
        for check in &checks {
            print(
                if check.problems.is_empty() { "ok  " } else { "FAIL" },
                &check.subject,
                &check.problems,
                &check.remedy,
            );
        }
        for Advice { subject, warnings, remedy } in &advice {
            print("warn", subject, warnings, remedy);
        }
    }
    Ok(if checks.iter().all(|check| check.problems.is_empty()) { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn print(verdict: &str, subject: &str, findings: &[String], remedy: &str) {
    println!("{verdict} {subject}");
    for line in findings.iter().map(String::as_str).chain(findings.first().map(|_| remedy)) {
        println!("       {}", line.replace(char::is_control, " "));
    }
}
