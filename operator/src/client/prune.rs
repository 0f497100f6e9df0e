//! `wicket tokens prune`.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;
use wicket_client::{Client, Token};

use super::output::{local_time, printable, table, time_or_never};
use super::server::Server;
use super::{Failure, Result, prompt};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Such as 90d. A token that has never been used counts from when it was made
    #[arg(long, value_name = "DURATION", value_parser = crate::duration)]
    unused_for: Duration,
    /// The Member's name [default: yours]
    #[arg(long)]
    member: Option<String>,
    /// Look at every owner's and admin's admin tokens instead
    #[arg(long, conflicts_with = "member")]
    admin: bool,
    /// List them, and revoke nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first
    #[arg(short, long)]
    yes: bool,
}

pub async fn run(server: &Server, args: Args) -> Result<()> {
    let (api, unused) = server.call(async |api| Ok((api.clone(), args.find_unused(api).await?))).await?;
    // Revoking one of these would only make the operator write a new one to its Secret.
    let (declared, unused): (Vec<_>, Vec<_>) = unused.into_iter().partition(|token| token.origin == "declared");
    for token in &declared {
        let (label, member) = (printable(token.label.as_deref().unwrap_or(&token.id)), printable(&token.member));
        eprintln!("Kept {label}, which is unused too: remove it from the tokens of the Member {member}.");
    }
    let show = |tokens: &[Token], text: &str| {
        server.output.show(&json!({"tokens": tokens, "revoked": !args.dry_run}), text);
    };
    if unused.is_empty() {
        show(&unused, "No token to revoke.");
        return Ok(());
    }
    if args.dry_run {
        show(&unused, &format!("{}\nWould revoke {}.", describe(&unused), count(&unused)));
        return Ok(());
    }
    if !args.yes {
        eprintln!("{}", describe(&unused));
        if !prompt::confirm(&format!("Revoke {}?", count(&unused)), false, "--yes or --dry-run")? {
            return Err(Failure::Interrupted);
        }
    }
    // Listed again, so that a token that was used while the question was open is kept.
    let mut chosen = args.find_unused(&api).await?;
    chosen.retain(|token| unused.iter().any(|shown| shown.id == token.id));
    let (revoked, failure) = revoke_each(&api, chosen).await;
    let listed = if args.yes && !revoked.is_empty() { describe(&revoked) + "\n" } else { String::new() };
    show(&revoked, &format!("{listed}✓ Revoked {}.", count(&revoked)));
    failure.map_or(Ok(()), Err)
}

impl Args {
    /// Never the token that is calling, whose use is recorded only a moment later.
    async fn find_unused(&self, api: &Client) -> Result<Vec<Token>> {
        let me = api.me().await?;
        let mut tokens = match self.admin {
            true => api.admin_tokens().await?,
            false => api.tokens(self.member.as_ref().unwrap_or(&me.name)).await?,
        };
        let cutoff = Timestamp::now().checked_sub(self.unused_for).unwrap_or(Timestamp::MIN);
        tokens.retain(|token| token.id != me.credential.id && token.last_used_at.unwrap_or(token.created_at) < cutoff);
        Ok(tokens)
    }
}

/// Goes on past a token that is refused, as an owner's is to an admin. Returns those revoked, and the last failure.
async fn revoke_each(api: &Client, tokens: Vec<Token>) -> (Vec<Token>, Option<Failure>) {
    let (mut revoked, mut failure) = (Vec::new(), None);
    for token in tokens {
        match api.revoke_token(&token.member, &token.id).await {
            Ok(()) => revoked.push(token),
            Err(error) if error.status() == Some(404) => {}
            Err(error) if error.status() == Some(403) => failure = Some(error.into()),
            Err(error) => return (revoked, Some(error.into())),
        }
    }
    (revoked, failure)
}

fn describe(tokens: &[Token]) -> String {
    let rows = tokens.iter().cloned().map(|token| {
        let (created, used) = (local_time(token.created_at), time_or_never(token.last_used_at));
        [token.id, token.member, token.label.unwrap_or_default(), created, used]
    });
    table(["ID", "MEMBER", "LABEL", "CREATED", "LAST USED"], rows)
}

fn count(tokens: &[Token]) -> String {
    if tokens.len() == 1 { "1 token".to_owned() } else { format!("{} tokens", tokens.len()) }
}
