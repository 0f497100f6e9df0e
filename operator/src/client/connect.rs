use secrecy::ExposeSecret;
use serde_json::json;
use wicket_client::DeviceAuthorization;

use super::output::{self, Output, printable};
use super::{Result, server};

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
    let server = args.server.open()?;
    if !args.no_write {
        server.require_writable()?;
    }
    let label = args.label.unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned());
    let started = server.api.start_enrollment(&label, &args.scopes).await?;
    match args.no_write || server.output == Output::Json {
        true => eprintln!("{}", banner(&started)),
        false => output::line(&banner(&started)),
    }
    let waiting =
        server.api.await_enrollment(&started, |error| eprintln!("{}; trying again", printable(&error.to_string())));
    let token = waiting.await?;

    let print =
        || server.output.show(&json!({"url": server.url(), "token": token.expose_secret()}), token.expose_secret());
    if args.no_write {
        print();
        return Ok(());
    }
    // If saving fails the token is printed, since the server returns it only once.
    server.save_token(&token).inspect_err(|_| print())?;
    let member = server.api.with_token(token).me().await.ok().map(|me| me.name);
    let who = member.as_ref().map(|name| format!(" as {}", printable(name))).unwrap_or_default();
    let path = server.file.path();
    let text = format!("✓ Connected{who}. The token is saved in {}, and `wicket token` prints it.", path.display());
    server.output.show(&json!({"url": server.url(), "member": member, "file": path}), &text);
    Ok(())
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
