use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use tokio::time::timeout;
use wicket_client::DeviceAuthorization;

use super::output::{self, Output, printable};
use super::saved::TokenKind;
use super::server::{self, Server};
use super::{Result, interrupt};

const WITHDRAW_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    /// What the approver sees [default: this machine's name]
    #[arg(long)]
    label: Option<String>,
    /// A scope to ask for; repeat it, or put commas between several
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<String>,
    /// Print the token instead of saving it
    #[arg(long)]
    no_write: bool,
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.server.open().await?;
    if !args.no_write {
        server.require_writable()?;
    }
    let label = args.label.unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned());
    let started = server.api.start_enrollment(&label, &args.scopes).await?;
    match args.no_write || server.output == Output::Json {
        true => eprintln!("{}", banner(&started)),
        false => output::line(&banner(&started)),
    }
    let token = await_approval(&server, &started).await?;

    let print =
        || server.output.show(&json!({"url": server.url(), "token": token.expose_secret()}), token.expose_secret());
    if args.no_write {
        print();
        return Ok(());
    }
    let me = server.api.with_token(token.clone()).me().await.ok();
    // The approver may have removed a scope.
    let kind = TokenKind::of(me.as_ref().map_or(&args.scopes, |me| &me.credential.scopes));
    // If saving fails the token is printed, since the server returns it only once.
    server.save_token(kind, &token).await.inspect_err(|_| print())?;
    let member = me.map(|me| me.name);
    let who = member.as_ref().map(|name| format!(" as {}", printable(name))).unwrap_or_default();
    let path = server.file.path();
    let text = format!("✓ Connected{who}. The token is saved in {}, and `wicket token` prints it.", path.display());
    server.output.show(&json!({"url": server.url(), "member": member, "file": path}), &text);
    Ok(())
}

/// Ctrl-C withdraws the request.
pub async fn await_approval(server: &Server, started: &DeviceAuthorization) -> Result<SecretString> {
    let (api, request) = (server.api.clone(), started.clone());
    let withdraw = async move {
        match timeout(WITHDRAW_TIMEOUT, api.withdraw_enrollment(&request)).await {
            Ok(Ok(())) => eprintln!("The request is withdrawn."),
            _ => eprintln!("The request could not be withdrawn. It expires by itself."),
        }
    };
    let waiting =
        server.api.await_enrollment(started, |error| eprintln!("{}; trying again", printable(&error.to_string())));
    Ok(interrupt::with_cleanup(waiting, withdraw).await?)
}

fn banner(started: &DeviceAuthorization) -> String {
    let (code, address) = (printable(&started.user_code), printable(&started.verification_uri_complete));
    let (name, minutes) = (code.to_lowercase(), started.expires_in.div_ceil(60));
    format!(
        r#"
  Your code:  {code}

  Have it approved within {minutes} minutes, in any of these ways:

    {address}
    wicket enrollments approve {code} --member NAME
    kubectl -n wicket patch enrollmentrequest {name} --type merge \
      -p '{{"spec":{{"decision":"Approved","member":"NAME"}}}}'

Waiting for approval. Ctrl-C cancels."#
    )
}
