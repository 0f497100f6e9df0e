//! The commands that call a portal.

mod access;
mod admin_token;
mod audit;
mod connect;
mod credential_helper;
mod enrollments;
mod failure;
mod interrupt;
mod output;
mod prompt;
mod prune;
mod saved;
mod server;
mod setup;
mod sign_in;
mod tokens;
mod who_can;

use std::process::ExitCode;

use failure::{Failure, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Get this machine a token, by showing a code for someone to approve
    Connect(connect::Args),
    /// Sign in with an email and a password, for seven days
    Login(sign_in::LoginArgs),
    /// End the sign-in, and forget what is saved for the server
    Logout(sign_in::LogoutArgs),
    /// Show who the server takes you for
    Whoami(server::Args),
    /// Print the token that was saved last
    Token(tokens::PrintArgs),
    /// Give git this machine's token, for the hosts that a Gate guards
    CredentialHelper(credential_helper::Args),
    /// List, make, revoke and prune tokens
    Tokens(tokens::Args),
    /// Decide on devices that are waiting
    Enrollments(enrollments::Args),
    /// Ask for a group for a while, and decide on such requests
    Access(access::Args),
    /// List who can reach a Gate, and why
    WhoCan(who_can::Args),
    /// Make and save a new admin token, leaving your others as they are
    RotateToken(admin_token::RotateArgs),
    /// Make and save an admin token from an email and a password, or by signing in with a browser
    RecoverToken(admin_token::RecoverArgs),
    /// Create the first owner of a fresh installation, and save an admin token
    Setup(setup::Args),
    /// Read the audit log
    Audit(audit::Args),
}

impl Command {
    pub async fn run(self) -> ExitCode {
        interrupt::exit_on_interrupt();
        self.dispatch().await.map_or_else(|failure| failure.report().into(), |()| ExitCode::SUCCESS)
    }

    async fn dispatch(self) -> Result<()> {
        match self {
            Self::Connect(args) => connect::run(args).await,
            Self::Login(args) => sign_in::login(args).await,
            Self::Logout(args) => sign_in::logout(args).await,
            Self::Whoami(args) => sign_in::whoami(args).await,
            Self::Token(args) => tokens::print_token(args).await,
            Self::CredentialHelper(args) => credential_helper::run(args).await,
            Self::Tokens(args) => tokens::run(args).await,
            Self::Enrollments(args) => enrollments::run(args).await,
            Self::Access(args) => access::run(args).await,
            Self::WhoCan(args) => who_can::run(args).await,
            Self::RotateToken(args) => admin_token::rotate(args).await,
            Self::RecoverToken(args) => admin_token::recover(args).await,
            Self::Setup(args) => setup::run(args).await,
            Self::Audit(args) => audit::run(args).await,
        }
    }
}
