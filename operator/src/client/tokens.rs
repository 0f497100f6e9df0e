use std::time::Duration;

use secrecy::ExposeSecret;
use serde_json::json;
use wicket_client::{Client, IssuedToken, NewToken, Token};

use super::output::{local_time, printable, table, time_or_never};
use super::saved::TokenKind;
use super::server::{self, Server};
use super::{Failure, Result, prompt, prune};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Args)]
pub struct PrintArgs {
    #[command(flatten)]
    server: server::Args,
    /// Print the saved admin token, which manages the portal
    #[arg(long)]
    admin: bool,
    /// Print the saved token that opens Gates, from `wicket connect`
    #[arg(long, conflicts_with = "admin")]
    device: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List a Member's tokens
    List {
        #[command(flatten)]
        member: MemberArg,
        /// List every owner's and admin's admin tokens instead
        #[arg(long, conflicts_with = "member")]
        admin: bool,
    },
    /// Make a token and print it, this once
    Create {
        #[command(flatten)]
        member: MemberArg,
        #[command(flatten)]
        terms: Terms,
    },
    /// Revoke one token
    Revoke {
        /// The token's id, from `wicket tokens list`
        id: String,
        #[command(flatten)]
        member: MemberArg,
    },
    /// Revoke the tokens that have not been used for a time
    Prune(prune::Args),
    /// Revoke every token of a Member, and print a new one
    Reset {
        /// The Member's name
        member: String,
        /// Do not ask first
        #[arg(short, long)]
        yes: bool,
        #[command(flatten)]
        terms: Terms,
    },
}

#[derive(clap::Args)]
struct MemberArg {
    /// The Member's name [default: yours]
    #[arg(long)]
    member: Option<String>,
}

#[derive(clap::Args)]
struct Terms {
    /// What the token is for
    #[arg(long)]
    label: Option<String>,
    /// A scope to give it; repeat it, or put commas between several. `admin` makes an admin token
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
    scopes: Vec<String>,
    /// A Gate that it opens [default: any that the Member may enter]
    #[arg(long = "gate", value_name = "NAMESPACE/NAME", value_delimiter = ',')]
    gates: Vec<String>,
    /// The community to bind it to [default: the Member's only one]
    #[arg(long)]
    community: Option<String>,
    /// Make it a webhook token for this one path
    #[arg(long, value_name = "PATH")]
    webhook_path: Option<String>,
    /// How long it lives, such as 12h or 90d [default: until revoked]
    #[arg(long, value_parser = crate::duration)]
    ttl: Option<Duration>,
}

impl MemberArg {
    async fn name(&self, api: &Client) -> Result<String> {
        match &self.member {
            Some(name) => Ok(name.clone()),
            None => Ok(api.me().await?.name),
        }
    }
}

impl From<Terms> for NewToken {
    fn from(Terms { label, scopes, gates, community, webhook_path, ttl }: Terms) -> Self {
        Self { label, scopes, gates, community, webhook_path, expires_in: ttl.map(|ttl| ttl.as_secs()) }
    }
}

pub async fn print_token(args: PrintArgs) -> Result<()> {
    let server = args.server.open().await?;
    let (token, name, advice) = match (args.admin, args.device) {
        (true, _) => (server.saved_token(TokenKind::Admin).await?, "admin token", "`wicket recover-token`"),
        (_, true) => (server.saved_token(TokenKind::Device).await?, "device token", "`wicket connect`"),
        _ => (server.token()?, "token", "`wicket connect` or `wicket recover-token`"),
    };
    let token =
        token.ok_or_else(|| Failure::NotAllowed(format!("no {name} is saved for {}: run {advice}", server.url())))?;
    server.output.show(&json!({"url": server.url(), "token": token.expose_secret()}), token.expose_secret());
    Ok(())
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.server.open().await?;
    match args.action {
        Action::List { admin: true, .. } => {
            let tokens = server.call(async |api| Ok(api.admin_tokens().await?)).await?;
            list(&server, &tokens);
        }
        Action::List { member, .. } => {
            let tokens = server.call(async |api| Ok(api.tokens(&member.name(api).await?).await?)).await?;
            list(&server, &tokens);
        }
        Action::Create { member, terms } => {
            let new = terms.into();
            let issued = server.call(async |api| Ok(api.create_token(&member.name(api).await?, &new).await?)).await?;
            print_issued(&server, &issued);
        }
        Action::Revoke { id, member } => {
            server.call(async |api| Ok(api.revoke_token(&member.name(api).await?, &id).await?)).await?;
            server.output.show(&json!({"id": id, "revoked": true}), &format!("✓ Revoked {id}."));
        }
        Action::Prune(args) => prune::run(&server, args).await?,
        Action::Reset { member, yes, terms } => {
            if !yes && !prompt::has_terminal() {
                // Released scripts rely on going ahead.
                eprintln!("warning: revoking every token of {} without asking: pass --yes", printable(&member));
            } else if !yes && !prompt::confirm(&format!("Revoke every token of {member}?"), false, "--yes")? {
                return Err(Failure::Interrupted);
            }
            reset(&server, &member, &terms.into()).await?;
        }
    }
    Ok(())
}

async fn reset(server: &Server, member: &str, new: &NewToken) -> Result<()> {
    let issued = server.call(async |api| Ok(api.reset_tokens(member, new).await?)).await?;
    eprintln!("✓ Every earlier token of {member} is revoked.");
    print_issued(server, &issued);
    if server.given_token.is_some() {
        return Ok(());
    }
    let entry = server.entry()?;
    let kind = TokenKind::of(&issued.token.scopes);
    let mut takes_a_place = false;
    for saved in entry.tokens() {
        if server.api.with_token(saved.as_str().into()).me().await.is_err_and(|error| error.status() == Some(401)) {
            takes_a_place |= entry.token.as_ref() == Some(&saved) || entry.token_of(kind) == Some(&saved);
            server.save(|entry| entry.forget(&saved))?;
        }
    }
    // A saved token of this kind that still works belongs to another Member.
    if takes_a_place && server.entry()?.token_of(kind).is_none() {
        server.save_token(kind, &issued.plaintext).await?;
        eprintln!("It takes the place of the saved token, which no longer works.");
    }
    Ok(())
}

fn list(server: &Server, tokens: &[Token]) {
    let rows = tokens.iter().cloned().map(|token| {
        let label = token.label.unwrap_or_default();
        // An admin token opens no Gate.
        let gates = if TokenKind::of(&token.scopes) == TokenKind::Admin {
            String::new()
        } else if token.gates.is_empty() {
            "any".to_owned()
        } else {
            token.gates.join(",")
        };
        let (used, expires) = (time_or_never(token.last_used_at), time_or_never(token.expires_at));
        [
            token.id,
            token.member,
            label,
            token.origin,
            token.scopes.join(","),
            gates,
            local_time(token.created_at),
            used,
            expires,
        ]
    });
    let header = ["ID", "MEMBER", "LABEL", "ORIGIN", "SCOPES", "GATES", "CREATED", "LAST USED", "EXPIRES"];
    let text = if tokens.is_empty() { "No tokens.".to_owned() } else { table(header, rows) };
    server.output.show(&tokens, &text);
}

/// The token is alone on standard output, for `$(…)`.
fn print_issued(server: &Server, issued: &IssuedToken) {
    eprintln!(
        "✓ Made the token {} for {}. It is not shown again.",
        printable(&issued.token.id),
        printable(&issued.token.member)
    );
    let mut described = json!(issued.token);
    described["plaintext"] = issued.plaintext.expose_secret().into();
    server.output.show(&described, issued.plaintext.expose_secret());
}
