//! Rotating and recovering an admin token.

use jiff::Timestamp;
use secrecy::SecretString;
use serde_json::json;
use wicket_authority::ADMIN_SCOPE;
use wicket_client::{Client, NewToken, Token};

use super::output::printable;
use super::saved::TokenKind;
use super::server::{self, Server};
use super::sign_in::{PasswordArgs, sign_in};
use super::{Failure, Result, connect, prompt};

const AFTER_RECOVERY: &str = "Next: if the lost token may be in other hands, find it with `wicket tokens list`\n\
                              and end it with `wicket tokens revoke ID`.";

#[derive(clap::Args)]
pub struct RotateArgs {
    #[command(flatten)]
    server: server::Args,
    /// Revoke the old admin token, given or saved, once the new one is saved
    #[arg(long)]
    revoke_old: bool,
}

#[derive(clap::Args)]
pub struct RecoverArgs {
    #[command(flatten)]
    server: server::Args,
    #[command(flatten)]
    password: PasswordArgs,
    /// Sign in with a browser instead, as someone who has a provider and no password must
    #[arg(long, conflicts_with_all = ["email", "password_stdin", "totp"])]
    browser: bool,
}

pub async fn rotate(args: RotateArgs) -> Result<()> {
    let server = args.server.open().await?;
    let (api, given) = client_for_rotation(&server, args.revoke_old).await?;
    let label = format!("rotated {}", Timestamp::now().strftime("%Y-%m-%d"));
    let (token, replaced) = create_and_save_token(&server, &api, label).await?;
    let mut next = "Your other tokens still work: `wicket tokens list` shows them.";
    if let Some(old) = given.or(replaced).filter(|_| args.revoke_old) {
        api.revoke(&old).await.inspect_err(|_| eprintln!("The new token is saved, but the old one may still work."))?;
        next = "The token that it replaces is revoked.";
    }
    print_saved_token(&server, &token, next);
    Ok(())
}

/// By a given admin token, which it also returns, or else by the sign-in or the saved admin token.
async fn client_for_rotation(server: &Server, revokes_old: bool) -> Result<(Client, Option<SecretString>)> {
    let given = server.given_token.clone().map(|token| server.api.with_token(token));
    if let Some(api) = &given
        && is_admin_token(server, api, revokes_old).await?
    {
        return Ok((api.clone(), server.given_token.clone()));
    }
    // WICKET_TOKEN may hold a token for the Gates, which must not stand in the way of a sign-in.
    let api = match (valid_sign_in(server).await?, given) {
        (Some((api, _)), _) | (None, Some(api)) => Some(api),
        (None, None) => server.saved_token(TokenKind::Admin).await?.map(|token| server.api.with_token(token)),
    };
    let needs_login = || Failure::NotAllowed(format!("not signed in to {}: run `wicket login` first", server.url()));
    Ok((api.ok_or_else(needs_login)?, None))
}

/// With `revokes_old` it must be one, or the saved token would be revoked in its place.
async fn is_admin_token(server: &Server, given: &Client, revokes_old: bool) -> Result<bool> {
    match given.me().await {
        Ok(me) if TokenKind::of(&me.credential.scopes) == TokenKind::Admin => Ok(true),
        _ if !revokes_old => Ok(false),
        Ok(_) => Err(Failure::NotAllowed(
            "the given token is no admin token: leave out --token and WICKET_TOKEN to replace the saved one".to_owned(),
        )),
        Err(error) => Err(server.to_failure(given, error).await),
    }
}

pub async fn recover(args: RecoverArgs) -> Result<()> {
    let server = args.server.open().await?;
    if args.browser { recover_by_browser(&server).await } else { recover_by_password(&server, args.password).await }
}

pub async fn recover_by_password(server: &Server, args: PasswordArgs) -> Result<()> {
    let is_wanted = |email: &Option<String>| {
        args.email
            .as_ref()
            .is_none_or(|wanted| email.as_ref().is_some_and(|email| email.eq_ignore_ascii_case(wanted.trim())))
    };
    // A password that was passed is always checked.
    let api = match valid_sign_in(server).await? {
        Some((api, email)) if is_wanted(&email) && !args.password_stdin => api,
        _ => {
            if prompt::has_terminal() && !args.password_stdin {
                eprintln!("If you have no password, run `wicket recover-token --browser` instead.");
            }
            sign_in(server, args).await?
        }
    };
    let (token, _) = create_and_save_token(server, &api, recovery_label()).await?;
    print_saved_token(server, &token, AFTER_RECOVERY);
    Ok(())
}

/// By the device grant: the owner signs in at the portal, and approves the request.
async fn recover_by_browser(server: &Server) -> Result<()> {
    server.require_writable()?;
    let started = server.api.start_enrollment(&recovery_label(), &[ADMIN_SCOPE.to_owned()]).await?;
    let (code, address) = (printable(&started.user_code), printable(&started.verification_uri_complete));
    eprintln!(
        "Open this address and sign in. Check that it shows the code {code}, enter your own name as the Member, and approve.\n\n  \
         {address}\n\nWaiting for approval. Ctrl-C cancels."
    );
    let secret = connect::await_approval(server, &started).await?;
    let save = async {
        let token = server.api.with_token(secret.clone()).me().await?.credential;
        if TokenKind::of(&token.scopes) != TokenKind::Admin {
            return Err(Failure::NotAllowed("the request was approved without the scope admin".to_owned()));
        }
        server.save_token(TokenKind::Admin, &secret).await?;
        Ok(token)
    };
    let token = revoke_unless_saved(server, &secret, save.await).await?;
    print_saved_token(server, &token, AFTER_RECOVERY);
    Ok(())
}

fn recovery_label() -> String {
    format!("recovered {}", Timestamp::now().strftime("%Y-%m-%d %H:%M:%S UTC"))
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
async fn create_and_save_token(server: &Server, api: &Client, label: String) -> Result<(Token, Option<SecretString>)> {
    server.require_writable()?;
    let issued = match api.create_admin_token(&NewToken { label: Some(label), ..NewToken::default() }).await {
        Ok(issued) => issued,
        Err(error) => return Err(server.to_failure(api, error).await),
    };
    let saved = server.save_token(TokenKind::Admin, &issued.plaintext).await;
    Ok((issued.token, revoke_unless_saved(server, &issued.plaintext, saved).await?))
}

/// A token that nobody holds must not stay valid.
async fn revoke_unless_saved<T>(server: &Server, token: &SecretString, saved: Result<T>) -> Result<T> {
    if saved.is_err() {
        let _ = server.api.revoke(token).await;
    }
    saved
}

pub fn print_saved_token(server: &Server, token: &Token, next: &str) {
    let path = server.file.path();
    let (label, member) = (printable(token.label.as_deref().unwrap_or_default()), printable(&token.member));
    let mut described = json!(token);
    described["file"] = json!(path);
    server.output.show(
        &described,
        &format!("✓ The admin token \"{label}\" of {member} is saved in {}.\n{next}", path.display()),
    );
}
