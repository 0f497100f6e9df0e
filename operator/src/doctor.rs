//! `wicket doctor`: prints the checks of an installation.

use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::json;
use wicket_controller::cluster::doctor::{Check, WarningGroup, collect_warnings, run_checks};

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
    let checks = run_checks(&client, &args.cluster.namespace).await;
    let warnings = collect_warnings(&client, &args.cluster.namespace).await;
    if args.output.is_some() {
        print_json(&checks, &warnings);
    } else {
        print_text(&checks, &warnings);
    }
    let all_passed = checks.iter().all(|check| check.problems.is_empty());
    Ok(if all_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn print_json(checks: &[Check], warnings: &[WarningGroup]) {
    let mut entries: Vec<_> = checks.iter().map(|check| json!(check)).collect();
    for WarningGroup { subject, warnings, remedy } in warnings {
        entries.push(json!({"subject": subject, "problems": [], "warnings": warnings, "remedy": remedy}));
    }
    println!("{:#}", json!(entries));
}

fn print_text(checks: &[Check], warnings: &[WarningGroup]) {
    for Check { subject, problems, remedy } in checks {
        let verdict = if problems.is_empty() { "ok  " } else { "FAIL" };
        print_entry(verdict, subject, problems, remedy);
    }
    for WarningGroup { subject, warnings, remedy } in warnings {
        print_entry("warn", subject, warnings, remedy);
    }
}

fn print_entry(verdict: &str, subject: &str, findings: &[String], remedy: &str) {
    println!("{verdict} {subject}");
    if findings.is_empty() {
        return;
    }
    for line in findings.iter().map(String::as_str).chain([remedy]) {
        println!("       {}", line.replace(char::is_control, " "));
    }
}
