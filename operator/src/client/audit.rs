use std::time::Duration;

use jiff::Timestamp;
use wicket_client::{AuditFilter, AuditFormat, AuditRecord};

use super::output::{self, Output, printable};
use super::server::{self, Server};
use super::{Failure, Result};

const FOLLOW_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    /// Keep printing records as they come; with `-o json`, one object a line
    #[arg(short, long, conflicts_with_all = ["export", "until"])]
    follow: bool,
    /// Print a file of every record that matches
    #[arg(long, value_name = "FORMAT", value_parser = ["csv", "json"])]
    export: Option<String>,
    /// Only what this Member or user did
    #[arg(long)]
    actor: Option<String>,
    /// Only this action, or those of this noun, such as `token`
    #[arg(long)]
    action: Option<String>,
    /// Only what was done to this, such as `member/alice`
    #[arg(long)]
    target: Option<String>,
    /// Only this community's
    #[arg(long)]
    community: Option<String>,
    /// Only from this source, such as `wicket` or `application:chat/chat`
    #[arg(long)]
    source: Option<String>,
    /// From this time, or from this long ago, such as 12h
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Before this time, or this long ago
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// How many of the latest records to print
    #[arg(short = 'n', long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1000), conflicts_with = "export")]
    limit: u32,
}

pub async fn run(args: Args) -> Result<()> {
    let Args { actor, action, target, community, source, since, until, .. } = args;
    let filter = AuditFilter { actor, action, target, community, source, since, until, ..AuditFilter::default() };
    let server = args.server.open().await?;
    if let Some(format) = args.export {
        let format = if format == "csv" { AuditFormat::Csv } else { AuditFormat::Json };
        return server.call(async |api| Ok(api.export_audit(&filter, format, output::write).await?)).await;
    }
    let mut latest = read(&server, &AuditFilter { limit: Some(args.limit), ..filter.clone() }).await?;
    latest.reverse();
    if args.follow {
        return follow(&server, filter, latest).await;
    }
    let text = latest.iter().map(describe).collect::<Vec<_>>().join("\n");
    server.output.show(&latest, if latest.is_empty() { "No records." } else { &text });
    Ok(())
}

async fn read(server: &Server, filter: &AuditFilter) -> Result<Vec<AuditRecord>> {
    server.call(async |api| Ok(api.audit(filter).await?)).await
}

/// Ids rise in commit order, so asking for those after the last one misses nothing, even across an outage.
async fn follow(server: &Server, filter: AuditFilter, mut records: Vec<AuditRecord>) -> Result<()> {
    let mut filter = AuditFilter { after: Some(0), limit: Some(1000), ..filter };
    let mut reachable = true;
    loop {
        for record in &records {
            let line = match server.output {
                Output::Json => serde_json::json!(record).to_string(),
                Output::Text => describe(record),
            };
            output::line(&line);
            filter.after = Some(record.id);
        }
        if records.is_empty() {
            tokio::time::sleep(FOLLOW_INTERVAL).await;
        }
        records = match read(server, &filter).await {
            Err(Failure::Api(error)) if error.is_transient() => {
                if reachable {
                    eprintln!("{}; trying again", printable(&error.to_string()));
                }
                reachable = false;
                Vec::new()
            }
            outcome => {
                reachable = true;
                outcome?
            }
        };
    }
}

fn describe(record: &AuditRecord) -> String {
    let [actor, target] = [&record.actor, &record.target].map(|text| text.as_deref().unwrap_or("-"));
    let named = [("address", &record.address), ("community", &record.community)];
    let named = named.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
    let details = named.chain(record.metadata.iter().map(|(name, value)| (name.as_str(), value)));
    let details: String = details.map(|(name, value)| format!(" {name}={value:?}")).collect();
    // The source comes before anything that an application wrote, so that it cannot pose as Wicket.
    let (time, source, action) = (record.time.strftime("%Y-%m-%dT%H:%M:%SZ"), &record.source, &record.action);
    printable(&format!("{time}  {source}  {action:22}  {actor:16}  {target} {details}"))
}

fn parse_time(text: &str) -> std::result::Result<Timestamp, String> {
    let day =
        || text.parse::<jiff::civil::Date>().ok()?.to_zoned(jiff::tz::TimeZone::UTC).ok().map(|day| day.timestamp());
    let ago = || Timestamp::now().checked_sub(crate::duration(text).ok()?).ok();
    let time = text.parse().ok().or_else(ago).or_else(|| day().filter(|_| text.len() == 10));
    time.ok_or_else(|| "write a duration (12h), a day (2026-12-20) or a time (2026-12-20T08:00:00Z)".to_owned())
}
