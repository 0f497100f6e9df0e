use secrecy::SecretString;
use serde_json::json;
use wicket_client::{Client, IssuedToken, NewToken};

use super::output::printable;
use super::server::{self, Server};
use super::sign_in::{PasswordArgs, sign_in};
use super::{Failure, Result};

#[derive(clap::Args)]
pub struct RotateArgs {
    #[command(flatten)]
    server: server::Args,
    /// Revoke the saved token once the new one has replaced it
    #[arg(long)]
    revoke_old: bool,
}

pub async fn rotate(args: RotateArgs) -> Result<()> {
    let server = args.server.open()?;
    let needs_login = || Failure::NotAllowed(format!("not signed in to {}: run `wicket login` first", server.url()));
    let (api, _) = valid_sign_in(&server).await?.ok_or_else(needs_login)?;
    let (issued, replaced) = create_and_save_token(&server, &api, "rotated").await?;
    let mut next = "Your other tokens still work: `wicket tokens list` shows them.";
    if args.revoke_old
        && let Some(replaced) = &replaced
    {
        api.revoke(replaced)
            .await
            .inspect_err(|_| eprintln!("The new token is saved, but the old one may still work."))?;
        next = "The token that it replaces is revoked.";
    }
    print_saved_token(&server, &issued, next);
    Ok(())
}

pub async fn recover(server: &Server, args: PasswordArgs) -> Result<()> {
    let is_wanted = |email: &Option<String>| {
        args.email
            .as_ref()
            .is_none_or(|wanted| email.as_ref().is_some_and(|email| email.eq_ignore_ascii_case(wanted.trim())))
    };
    // A password that was passed is always checked.
    let api = match valid_sign_in(server).await? {
        Some((api, email)) if is_wanted(&email) && !args.password_stdin => api,
        _ => sign_in(server, args).await?,
    };
    let (issued, _) = create_and_save_token(server, &api, "recovered").await?;
    let next = "Next: if the lost token may be in other hands, find it with `wicket tokens list`\n\
                and end it with `wicket tokens revoke ID`.";
    print_saved_token(server, &issued, next);
    Ok(())
}

/// The saved sign-in and its email, if the server still accepts it.
async fn valid_sign_in(server: &Server) -> Result<Option<(Client, Option<String>)>> {
    let Some(api) = server.signed_in()? else { return Ok(None) };
    match api.me().await {
        Err(error) if error.status() == Some(401) => Ok(None),
        me => Ok(Some((api, me?.email))),
    }
}

/// Returns the new token, and the one that it replaced in the file.
async fn create_and_save_token(
    server: &Server,
    api: &Client,
    why: &str,
) -> Result<(IssuedToken, Option<SecretString>)> {
    server.require_writable()?;
    let label = format!("{why} {}", jiff::Timestamp::now().strftime("%Y-%m-%d"));
    let issued = match api.create_admin_token(&NewToken { label: Some(label), ..NewToken::default() }).await {
        Ok(issued) => issued,
        Err(error) => return Err(server.to_failure(api, error).await),
    };
    match server.save_token(&issued.plaintext) {
        Ok(replaced) => Ok((issued, replaced)),
        Err(unsaved) => {
            // The token could not be saved, so it is revoked.
            let _ = api.revoke(&issued.plaintext).await;
            Err(unsaved)
        }
    }
}

pub fn print_saved_token(server: &Server, issued: &IssuedToken, next: &str) {
    let (token, path) = (&issued.token, server.file.path());
    let (label, member) = (printable(token.label.as_deref().unwrap_or_default()), printable(&token.member));
    let mut described = json!(token);
    described["file"] = json!(path);
    server.output.show(
        &described,
        &format!("✓ The admin token \"{label}\" of {member} is saved in {}.\n{next}", path.display()),
    );
}
