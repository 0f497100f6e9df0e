//! `wicket who-can`: an access review of one Gate.

use wicket_client::Reach;
use wicket_link::GateKey;

use super::failure::Result;
use super::output::{self, Output, local_time, table};
use super::server;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connection: server::Connection,
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t = Format::Table)]
    output: Format,
    /// The Gate
    #[arg(value_name = "NAMESPACE/NAME")]
    gate: GateKey,
    /// Only for this method, such as GET [default: every route]
    #[arg(requires = "path")]
    method: Option<String>,
    /// And this path, such as /api/users
    path: Option<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    #[value(alias = "text")]
    Table,
    Json,
    Csv,
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.connection.open(if args.output == Format::Json { Output::Json } else { Output::Text }).await?;
    let (gate, request) = (args.gate.to_string(), args.method.as_deref().zip(args.path.as_deref()));
    if args.output == Format::Csv {
        return server.call(async |api| Ok(api.export_who_can(&gate, request, output::write).await?)).await;
    }
    let mut reaches = server.call(async |api| Ok(api.who_can(&gate, request).await?)).await?;
    reaches.sort_by_key(|reach| reach.route.unwrap_or(usize::MAX));
    let text = table(["ROUTE", "MEMBER", "COMMUNITY", "WHY", "UNTIL", "WITH"], reaches.iter().map(row));
    server.output.show(&reaches, if reaches.is_empty() { "Nobody." } else { &text });
    Ok(())
}

fn row(reach: &Reach) -> [String; 6] {
    let needs = [
        Some(reach.credentials.join(",")).filter(|kinds| !kinds.is_empty()),
        (!reach.scopes.is_empty()).then(|| format!("scopes {}", reach.scopes.join(","))),
        reach.limited_to_networks.then(|| "certain networks".to_owned()),
        reach.tools.as_ref().map(|tools| format!("tools [{}]", tools.join(","))),
    ];
    [
        format!("{} {}", reach.methods.join(","), reach.path).trim_start().to_owned(),
        reach.member.clone().unwrap_or_else(|| "(anyone)".to_owned()),
        reach.community.clone().unwrap_or_default(),
        reach.why.join("; "),
        reach.until.map(local_time).unwrap_or_default(),
        needs.into_iter().flatten().collect::<Vec<_>>().join("; "),
    ]
}
