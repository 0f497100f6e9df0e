use secrecy::SecretString;
use serde_json::json;
use wicket_client::Setup;

use super::saved::TokenKind;
use super::server::{self, Server};
use super::sign_in::PasswordArgs;
use super::{Failure, Result, admin_token, prompt};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    /// The setup token, from the Secret that the chart's notes name, or from `wicket setup-token` (with --data for `wicket dev`)
    #[arg(long, env = "WICKET_SETUP_TOKEN", hide_env_values = true, value_name = "TOKEN")]
    setup_token: Option<SecretString>,
    /// The owner's name
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    password: PasswordArgs,
    /// The name of a first community
    #[arg(long)]
    community: Option<String>,
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.server.open().await?;
    if !server.api.needs_setup().await? {
        return already_set_up(&server, args.password).await;
    }
    server.require_writable()?;
    let setup_token = match args.setup_token.or_else(|| server.given_token.clone()) {
        Some(token) => token,
        None => prompt::secret("Setup token", "--setup-token, --name, --email and --password-stdin")?,
    };
    let api = server.api.with_token(setup_token);
    let asks_for_more = args.name.is_none() || args.password.email.is_none() || !args.password.password_stdin;
    if asks_for_more && prompt::has_terminal() {
        match api.check_setup_token().await {
            Err(error) if error.code() != Some("setup-required") => return Err(error.into()),
            // A server of version 0.1 checks the token only with the rest.
            _ => {}
        }
    }
    let setup = Setup {
        name: prompt::text(args.name, "Your name", "--name")?,
        email: prompt::text(args.password.email, "Email", "--email")?,
        password: match args.password.password_stdin {
            true => prompt::password_from_stdin()?,
            false => prompt::new_password("--password-stdin")?,
        },
        community: args.community,
    };
    let issued = api.setup(&setup).await?;
    server
        .save_token(TokenKind::Admin, &issued.plaintext)
        .await
        .inspect_err(|_| eprintln!("Setup is done. `wicket recover-token` makes another token."))?;
    admin_token::print_saved_token(
        &server,
        &issued.token,
        &format!("Setup is done. Sign in at {}/console with that email and password.", server.url()),
    );
    Ok(())
}

async fn already_set_up(server: &Server, password: PasswordArgs) -> Result<()> {
    let done = format!("{} is set up already", server.url());
    if !server.entry()?.tokens().is_empty() {
        server
            .output
            .show(&json!({"url": server.url(), "needsSetup": false}), &format!("{done}, and a token for it is saved."));
        return Ok(());
    }
    let question = format!("{done}, but no token for it is saved. Recover one with your email and password?");
    if prompt::has_terminal() && prompt::confirm(&question, true, "--email")? {
        return admin_token::recover_by_password(server, password).await;
    }
    Err(Failure::NotAllowed(format!(
        "{done}, but no token for it is saved: run `wicket recover-token --url {}`",
        server.url()
    )))
}
