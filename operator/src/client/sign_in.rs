use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde_json::json;
use wicket_client::{Client, Login};

use super::output::{local_time, printable, time_or_never};
use super::server::{self, Server};
use super::{Result, prompt, saved};

const SIGN_IN_LIFETIME: Duration = Duration::from_secs(7 * 24 * 60 * 60);

#[derive(clap::Args)]
pub struct LoginArgs {
    #[command(flatten)]
    pub server: server::Args,
    #[command(flatten)]
    pub password: PasswordArgs,
}

#[derive(clap::Args)]
pub struct PasswordArgs {
    /// Your email
    #[arg(long)]
    pub email: Option<String>,
    /// Read the password from standard input
    #[arg(long)]
    pub password_stdin: bool,
    /// A code from your authenticator, or a recovery code
    #[arg(long, value_name = "CODE")]
    totp: Option<SecretString>,
}

#[derive(clap::Args)]
pub struct LogoutArgs {
    #[command(flatten)]
    server: server::Args,
    /// Also revoke the saved tokens, so that no copy of them works
    #[arg(long)]
    revoke: bool,
}

pub async fn login(args: LoginArgs) -> Result<()> {
    let server = args.server.open().await?;
    let me = sign_in(&server, args.password).await?.me().await?;
    let until = me.credential.expires_at.map(|expiry| format!(", until {}", local_time(expiry))).unwrap_or_default();
    server.output.show(&me, &format!("✓ Signed in to {} as {}{until}.", server.url(), printable(&me.name)));
    Ok(())
}

/// Signs in and saves the sign-in, ending the one that it replaces.
pub async fn sign_in(server: &Server, args: PasswordArgs) -> Result<Client> {
    server.require_writable()?;
    let email = prompt::text(args.email, "Email", "--email and --password-stdin")?;
    let password = if args.password_stdin {
        prompt::password_from_stdin()?
    } else {
        prompt::secret("Password", "--password-stdin")?
    };
    let mut login = Login { email, password, totp: args.totp, lifetime: Some(SIGN_IN_LIFETIME) };
    let signed_in = match server.api.login(&login).await {
        Err(error) if error.code() == Some("totp-required") && login.totp.is_none() => {
            login.totp = Some(prompt::text(None, "Code from your authenticator", "--totp")?.into());
            server.api.login(&login).await?
        }
        outcome => outcome?,
    };
    let to_save =
        saved::SignIn { session: signed_in.session.expose_secret().to_owned(), expires_at: signed_in.expires_at };
    if let Some(replaced) = server.save(|entry| entry.sign_in.replace(to_save))? {
        // If this fails, the old one still expires by itself.
        let _ = server.api.with_token(replaced.session.into()).logout().await;
    }
    Ok(server.api.with_token(signed_in.session))
}

/// The saved credentials are removed only after the server has ended them, so a failed logout can be run again.
pub async fn logout(args: LogoutArgs) -> Result<()> {
    let server = args.server.open().await?;
    if let Some(api) = server.signed_in()? {
        api.logout().await?;
    }
    let tokens = server.entry()?.tokens();
    let mut text = format!("✓ Signed out of {}.", server.url());
    match tokens.len() {
        _ if args.revoke => {
            for token in &tokens {
                server.api.revoke(&token.as_str().into()).await?;
            }
        }
        0 => {}
        1 => text += " The token is gone from this machine, but a copy of it would still work.",
        _ => text += " The tokens are gone from this machine, but a copy of them would still work.",
    }
    server.file.edit(|saved| saved.servers.remove(server.url()))?;
    server.output.show(&json!({"url": server.url(), "tokenRevoked": args.revoke && !tokens.is_empty()}), &text);
    Ok(())
}

pub async fn whoami(args: server::Args) -> Result<()> {
    let server = args.open().await?;
    let me = server.call_with_last_token(async |api| Ok(api.me().await?)).await?;
    let credential = &me.credential;
    let label = credential.label.as_ref().map(|label| format!(" \"{label}\"")).unwrap_or_default();
    let facts = [
        ("Member", me.name.clone()),
        ("Email", me.email.clone().unwrap_or_default()),
        ("Role", me.role.clone()),
        ("Groups", me.groups.join(", ")),
        ("Server", server.url().to_owned()),
        ("Using", format!("{}{label}", credential.kind)),
        ("Scopes", credential.scopes.join(", ")),
        ("Gates", credential.gates.join(", ")),
        ("Expires", time_or_never(credential.expires_at)),
    ];
    let lines = facts
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, value)| format!("{name:9}{}", printable(value)));
    server.output.show(&me, &lines.collect::<Vec<_>>().join("\n"));
    Ok(())
}
