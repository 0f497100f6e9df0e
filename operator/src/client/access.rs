//! `wicket access`: asks for a group for a while, and decides on such requests.

use std::time::Duration;

use wicket_client::{AccessRequest, Client};

use super::failure::{Failure, Result};
use super::output::{local_time, printable, table};
use super::prompt;
use super::server::{self, Server};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Ask for a policy's group
    Request {
        /// The AccessPolicy [default: the only one that you are eligible for]
        policy: Option<String>,
        /// Why, for the approvers and the audit log
        #[arg(long)]
        reason: Option<String>,
        /// How long, from the approval [default: 1h, or less if the policy allows less]
        #[arg(long, visible_alias = "for", value_name = "DURATION")]
        duration: Option<wicket_crds::Duration>,
        /// Wait for the decision, and exit with 3 unless it gives access
        #[arg(long)]
        wait: bool,
    },
    /// List your requests, and those that you approve
    List,
    /// Approve someone's request
    Approve {
        /// The request, from `list`
        name: String,
        /// Approve only the request with this uid, from `list -o json`
        #[arg(long)]
        uid: Option<String>,
    },
    /// Deny someone's request
    Deny {
        /// The request, from `list`
        name: String,
    },
    /// Withdraw a request, or end its access early
    End {
        /// The request, from `list`
        name: String,
    },
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.server.open().await?;
    let request = match args.action {
        Action::List => return list(&server).await,
        Action::Request { policy, reason, duration, wait } => {
            let made = ask(&server, policy, reason, duration).await?;
            if wait { await_decision(&server, made).await? } else { made }
        }
        Action::Approve { name, uid } => {
            server.call(async |api| Ok(api.approve_access_request(&name, uid.as_deref()).await?)).await?
        }
        Action::Deny { name } => server.call(async |api| Ok(api.deny_access_request(&name).await?)).await?,
        Action::End { name } => server.call(async |api| Ok(api.end_access_request(&name).await?)).await?,
    };
    server.output.show(&request, &format!("✓ {}", describe(&request)));
    Ok(())
}

async fn ask(
    server: &Server,
    policy: Option<String>,
    reason: Option<String>,
    duration: Option<wicket_crds::Duration>,
) -> Result<AccessRequest> {
    let open = server.call(async |api| Ok(api.access_policies().await?)).await?;
    let policy = match (policy, open.as_slice()) {
        (Some(named), _) => named,
        (None, [only]) => only.name.clone(),
        (None, []) => return Err(Failure::NotAllowed("you are eligible for no AccessPolicy".to_owned())),
        (None, several) => {
            let names: Vec<&str> = several.iter().map(|policy| policy.name.as_str()).collect();
            return Err(Failure::NotAllowed(format!("name one of these policies: {}", names.join(", "))));
        }
    };
    let longest = open.iter().find(|open| open.name == policy).and_then(|open| open.max_duration.parse().ok());
    let short_limit = longest.filter(|longest: &wicket_crds::Duration| longest.seconds() < 3600);
    let duration = duration.or(short_limit).map_or_else(|| "1h".to_owned(), String::from);
    let reason = prompt::text(reason, "Reason", "--reason")?;
    server.call(async |api| Ok(api.request_access(&policy, &duration, &reason).await?)).await
}

async fn await_decision(server: &Server, mut request: AccessRequest) -> Result<AccessRequest> {
    eprintln!("{}", describe(&request));
    while request.phase == "Pending" {
        tokio::time::sleep(POLL_INTERVAL).await;
        match server.call(async |api: &Client| Ok(api.access_request(&request.name).await?)).await {
            Err(Failure::Api(error)) if error.is_transient() => {}
            now => request = now?,
        }
    }
    if request.phase == "Active" { Ok(request) } else { Err(Failure::Refused(describe(&request))) }
}

async fn list(server: &Server) -> Result<()> {
    let requests = server.call(async |api| Ok(api.access_requests().await?)).await?;
    let rows = requests.iter().cloned().map(|request| {
        let AccessRequest { name, member, policy, duration, phase, expires_at, reason, .. } = request;
        [name, member, policy, duration, phase, expires_at.map(local_time).unwrap_or_default(), reason]
    });
    let text = table(["NAME", "MEMBER", "POLICY", "DURATION", "PHASE", "UNTIL", "REASON"], rows);
    server.output.show(&requests, if requests.is_empty() { "No requests." } else { &text });
    Ok(())
}

fn describe(request: &AccessRequest) -> String {
    let AccessRequest { name, member, policy, duration, .. } = request;
    printable(&match (&request.cause, request.expires_at) {
        (Some(cause), _) => format!("The request {name} is over: {cause}."),
        (None, Some(until)) => format!("{member} has {policy} until {}, by the request {name}.", local_time(until)),
        (None, None) => format!("The request {name}, for {duration} of {policy}, is waiting for a decision."),
    })
}
