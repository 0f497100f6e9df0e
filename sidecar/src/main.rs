use std::error::Error;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use wicket_link::GateKey;
use wicket_sidecar::{Admin, AuditKey, Operator, Options, Sidecar, Tls, capture, listen};

/// glibc's is slower, and fragments badly when cached grants are made among short-lived tasks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The proxy that guards a workload. The operator injects it.
#[derive(Parser)]
#[command(name = "wicket-sidecar", version)]
enum Command {
    /// Guard the application
    Run(Box<Run>),
    /// Redirect the application's ports to the sidecar, in this network namespace. Needs NET_ADMIN
    Capture {
        /// The application's ports
        #[arg(long, env = "WICKET_PORTS", required = true, value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
        ports: Vec<u16>,
        /// The sidecar's port
        #[arg(long, env = "WICKET_TO", default_value_t = 4180, value_parser = clap::value_parser!(u16).range(1..))]
        to: u16,
    },
}

#[derive(Args)]
struct Run {
    /// The Gate to serve
    #[arg(long, env = "WICKET_GATE", value_name = "NAMESPACE/NAME")]
    gate: GateKey,
    /// The https address of the operator's link
    #[arg(long, env = "WICKET_OPERATOR", value_name = "URL")]
    operator: String,
    /// The operator's root certificates, as PEM
    #[arg(long, env = "WICKET_ROOTS", value_name = "FILE")]
    roots: PathBuf,
    /// The pod's service account token
    #[arg(long, env = "WICKET_TOKEN_FILE", value_name = "FILE")]
    token_file: PathBuf,
    /// Where requests arrive
    #[arg(long, env = "WICKET_LISTEN", value_name = "ADDRESS", default_value = "[::]:4180")]
    listen: SocketAddr,
    /// Where health, metrics, probes and /audit are served
    #[arg(long, env = "WICKET_ADMIN", value_name = "ADDRESS", default_value = "[::]:4181")]
    admin: SocketAddr,
    /// The application's probes, to be relayed
    #[arg(long, env = "WICKET_PROBES", value_name = "JSON", default_value = "[]")]
    probes: String,
    /// Serve TLS with the tls.crt and tls.key in this folder
    #[arg(long, env = "WICKET_TLS_DIR", value_name = "DIR")]
    tls_dir: Option<PathBuf>,
    /// Where to leave the key that the application needs for /audit
    #[arg(long, env = "WICKET_AUDIT_KEY_FILE", value_name = "FILE")]
    audit_key_file: Option<PathBuf>,
    /// Log every request
    #[arg(long, env = "WICKET_ACCESS_LOG")]
    access_log: bool,
    /// Answer another proxy's checks instead of forwarding requests
    #[arg(long, env = "WICKET_FORWARD_AUTH")]
    forward_auth: bool,
    /// Threads that serve requests [default: the container's CPU limit, or 1 without one]
    #[arg(long, env = "WICKET_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Open client connections, WebSockets included
    #[arg(long, env = "WICKET_MAX_CONNECTIONS", value_name = "N", default_value_t = Options::default().max_connections)]
    max_connections: usize,
    /// Memory to stay within by shedding load, such as 256Mi, or 0 for no limit [default: the container's limit]
    #[arg(long, env = "WICKET_MEMORY_LIMIT", value_name = "BYTES", value_parser = parse_bytes)]
    memory_limit: Option<usize>,
    /// How long a client may take over a request's headers, or a WebSocket's first message
    #[arg(long, env = "WICKET_HEADER_TIMEOUT", value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=3600))]
    #[arg(default_value_t = Options::default().header_timeout.as_secs())]
    header_timeout: u64,
    /// The least severe level that is logged
    #[arg(long, env = "WICKET_LOG", value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Capture { ports, to } => capture::redirect(&ports, to).map_err(Into::into),
        Command::Run(run) => runtime().map_err(Into::into).and_then(|runtime| {
            let outcome = runtime.block_on(run.serve());
            // A lookup of the operator's name may be stuck in the resolver.
            runtime.shutdown_background();
            outcome
        }),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

impl Run {
    async fn serve(self) -> Result<(), Box<dyn Error>> {
        // Libraries stay quiet: their debug lines can hold headers.
        let levels = Targets::new().with_target("wicket_sidecar", self.log).with_target("access", LevelFilter::INFO);
        tracing_subscriber::registry()
            .with(tracing_subscriber::fmt::layer().json().flatten_event(true))
            .with(levels)
            .init();
        rlimit::increase_nofile_limit(u64::MAX).ok();

        let audit_key = self.audit_key_file.map(|file| {
            AuditKey::create(&file)
                .map_err(|error| format!("cannot write the audit key to {}: {error}", file.display()))
        });
        let admin = Admin {
            probes: serde_json::from_str(&self.probes)
                .map_err(|error| format!("--probes is not a list of probes: {error}"))?,
            audit_key: audit_key.transpose()?,
        };
        let threads = self.threads.map_or_else(cpu_limit, NonZeroUsize::get);
        let memory_limit = self.memory_limit.or_else(container_memory_limit).filter(|bytes| *bytes > 0);
        let options = Options {
            forward_auth: self.forward_auth,
            access_log: self.access_log,
            tls: self.tls_dir.as_deref().map(Tls::from_dir).transpose()?,
            max_connections: self.max_connections,
            header_timeout: Duration::from_secs(self.header_timeout),
            runtimes: start_threads(threads)?,
        };
        let operator = Operator::over_tls(&self.operator, self.roots, self.token_file)?;
        let bind = |address| listen(address).map_err(|error| format!("cannot listen on {address}: {error}"));
        let (listener, admin_listener) = (bind(self.listen)?, bind(self.admin)?);
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        tracing::info!(gate = %self.gate, address = %listener.local_addr()?, admin = %admin_listener.local_addr()?, threads, memory_limit, "listening");

        let (sidecar, stop) = (Sidecar::start(self.gate, operator, options), CancellationToken::new());
        if let Some(bytes) = memory_limit {
            sidecar.set_memory_limit(bytes);
        }
        let signals = async {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            tracing::info!("finishing the requests in flight");
            stop.cancel();
            interrupt.recv().await;
        };
        tokio::select! {
            () = sidecar.serve(listener, stop.clone()) => {}
            () = sidecar.serve_admin(admin_listener, admin) => {}
            () = signals => {}
        }
        Ok(())
    }
}

fn runtime() -> std::io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

/// One runtime for each thread, this one included. A connection stays on its thread, so nothing is stolen or shared.
fn start_threads(threads: usize) -> std::io::Result<Vec<Handle>> {
    let start = |_| {
        let runtime = runtime()?;
        let handle = runtime.handle().clone();
        std::thread::Builder::new()
            .name("worker".to_owned())
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(handle)
    };
    let mut handles = (1..threads).map(start).collect::<std::io::Result<Vec<_>>>()?;
    handles.extend((threads > 1).then(Handle::current));
    Ok(handles)
}

/// Without a limit, a thread for each of the node's cores would cost every pod memory that few need.
fn cpu_limit() -> usize {
    let version_1 = || Some(read_cgroup("cpu/cpu.cfs_quota_us")? + &read_cgroup("cpu/cpu.cfs_period_us")?);
    let limit = read_cgroup("cpu.max").or_else(version_1);
    let cores = limit.and_then(|limit| {
        let mut numbers = limit.split_whitespace().map(|number| number.parse::<NonZeroUsize>().ok());
        Some(numbers.next()??.get().div_ceil(numbers.next()??.get()))
    });
    cores.unwrap_or(1)
}

fn container_memory_limit() -> Option<usize> {
    parse_cgroup_memory(&read_cgroup("memory.max").or_else(|| read_cgroup("memory/memory.limit_in_bytes"))?)
}

/// For no limit, version 2 has `max` and version 1 a number near 2^63.
fn parse_cgroup_memory(text: &str) -> Option<usize> {
    text.trim().parse().ok().filter(|bytes| *bytes < usize::MAX / 4)
}

fn read_cgroup(file: &str) -> Option<String> {
    std::fs::read_to_string(format!("/sys/fs/cgroup/{file}")).ok()
}

/// A whole number, with one of Kubernetes' suffixes or none.
fn parse_bytes(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "must be a number of bytes, such as 256Mi";
    let (digits, suffix) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let unit: usize = match suffix {
        "" => 1,
        "k" => 1000,
        "M" => 1_000_000,
        "G" => 1_000_000_000,
        "Ki" => 1 << 10,
        "Mi" => 1 << 20,
        "Gi" => 1 << 30,
        _ => return Err(EXPECTED),
    };
    match digits.parse().ok().and_then(|number| unit.checked_mul(number)) {
        // Most likely a forgotten suffix, which would close every connection.
        Some(1..1_000_000) => Err("must be at least 1M, or 0 for no limit"),
        bytes => bytes.ok_or(EXPECTED),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_memory_limit_of_either_cgroup_version() {
        let limits = ["268435456\n", "max\n", "9223372036854771712\n"].map(parse_cgroup_memory);
        assert_eq!(limits, [Some(256 << 20), None, None]);
    }

    #[test]
    fn reads_a_number_of_bytes() {
        assert_eq!(["256Mi", "1G", "5000000", "0"].map(parse_bytes), [256 << 20, 1_000_000_000, 5_000_000, 0].map(Ok));
        for text in ["", "Mi", "256", "1.5Gi", "-1", "256MB", "99999999999999999999", "99999999999Gi"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }
}
