use std::io::IsTerminal;

use anyhow::{Context, Result};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, fmt};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Json,
    Text,
}

/// Requests are logged under the target `access`: a Gate's at `info`, when it is told to, and the portal's at `debug`.
pub fn start(format: Format, level: &str, logs_portal_requests: bool) -> Result<()> {
    // Libraries stay at `warn`, since at verbose levels they log what they send, which can be a Secret.
    let directives = if level.contains('=') { level.to_owned() } else { format!("warn,wicket={level}") };
    // Of two directives for one target, the later counts.
    let directives =
        if logs_portal_requests { format!("{directives},access=debug") } else { format!("access=info,{directives}") };
    let filter = EnvFilter::try_new(directives).with_context(|| format!("{level:?} is not a log level"))?;
    let output = fmt::layer().with_writer(std::io::stderr);
    let output = match format {
        Format::Json => output.json().flatten_event(true).boxed(),
        Format::Text => output.with_target(false).with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    tracing_subscriber::registry().with(output.with_filter(filter)).init();
    Ok(())
}
