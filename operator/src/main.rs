//! The `wicket` program: the operator, the local server and the client commands.

mod backup;
mod check;
mod client;
mod dev;
mod doctor;
mod explain;
mod guard;
mod kubeconfig;
mod operator;
mod proxy_variables;
mod server;
mod setup_token;

use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser, Subcommand};

/// glibc's allocator would never return the 19 MiB that each password hash uses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Sign-in and token checks in front of any Kubernetes workload
#[derive(Parser)]
#[command(name = "wicket", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run Wicket on this machine: a demo, or a folder of manifests
    Dev(Box<dev::Args>),
    /// Run the operator, as the chart does
    Operator(Box<operator::Args>),
    /// Put a Gate in front of a workload, and wait until its pods are guarded
    Guard(guard::GuardArgs),
    /// Take a workload out from behind its Gate, so that anyone can reach it
    Unguard(guard::UnguardArgs),
    /// Validate manifests without a cluster
    Check(check::Args),
    /// Say which rule a request meets at a Gate, and why it is allowed or refused
    Explain(explain::Args),
    /// Check an installation, and say how to mend what is wrong
    Doctor(doctor::Args),
    /// Issue a new setup token, by access to the cluster
    SetupToken(setup_token::Args),
    #[command(flatten)]
    Client(client::Command),
    /// Write a consistent copy of the database, while the operator runs
    Backup(backup::BackupArgs),
    /// Replace the database with a backup, taken from either SQLite or PostgreSQL
    Restore(backup::RestoreArgs),
    /// Print a script that completes these commands in your shell
    #[command(alias = "completion")]
    Completions { shell: clap_complete::Shell },
}

#[tokio::main]
async fn main() -> ExitCode {
    proxy_variables::normalise_exemptions();
    // Libraries that build their own TLS configuration use the default provider.
    #[expect(deprecated, reason = "ring is the provider that kube and sqlx link already")]
    drop(rustls::crypto::ring::default_provider().install_default());
    let done = |()| ExitCode::SUCCESS;
    let outcome = match Cli::parse().command {
        Command::Client(command) => return command.run().await,
        Command::Dev(args) => dev::run(*args).await.map(done),
        Command::Operator(args) => operator::run(*args).await.map(done),
        Command::Guard(args) => guard::guard(args).await.map(done),
        Command::Unguard(args) => guard::unguard(args).await.map(done),
        Command::Check(args) => check::run(&args).map(done),
        Command::Explain(args) => explain::run(args).await,
        Command::Doctor(args) => doctor::run(args).await,
        Command::SetupToken(args) => setup_token::run(args).await.map(done),
        Command::Backup(args) => backup::backup(args).await.map(done),
        Command::Restore(args) => backup::restore(args).await.map(done),
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut Cli::command(), "wicket", &mut std::io::stdout());
            Ok(ExitCode::SUCCESS)
        }
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    text.parse::<wicket_crds::Duration>().map(Into::into)
}
