//! Which portal a command calls, and as whom.

use secrecy::{ExposeSecret, SecretString};
use wicket_client::{Client, Error};

use super::output::Output;
use super::saved::{AuthFile, Entry};
use super::{Failure, Result};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The portal's address [default: the one saved last]
    #[arg(long, env = "WICKET_URL", global = true)]
    url: Option<String>,
    /// A token to call with [default: the one saved for the server]
    #[arg(long, env = "WICKET_TOKEN", hide_env_values = true, global = true)]
    token: Option<SecretString>,
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t, global = true)]
    output: Output,
}

pub struct Server {
    /// A client without a credential.
    pub api: Client,
    pub output: Output,
    pub file: AuthFile,
    pub given_token: Option<SecretString>,
}

impl Args {
    pub fn open(self) -> Result<Server> {
        let file = AuthFile::locate()?;
        let url = match self.url.filter(|url| !url.is_empty()) {
            Some(url) => url,
            None => file.read()?.current.ok_or_else(|| {
                Failure::NotAllowed(
                    "no server is saved: pass --url or set WICKET_URL, and run `wicket login`".to_owned(),
                )
            })?,
        };
        let given_token =
            self.token.as_ref().map(|token| token.expose_secret().trim()).filter(|token| !token.is_empty());
        Ok(Server { api: Client::new(&url)?, output: self.output, file, given_token: given_token.map(Into::into) })
    }
}

impl Server {
    pub fn url(&self) -> &str {
        self.api.url()
    }

    pub fn entry(&self) -> Result<Entry> {
        Ok(self.file.read()?.servers.remove(self.url()).unwrap_or_default())
    }

    pub fn token(&self) -> Result<Option<SecretString>> {
        match &self.given_token {
            Some(given) => Ok(Some(given.clone())),
            None => Ok(self.entry()?.token.map(Into::into)),
        }
    }

    /// The saved sign-in, unless it has expired.
    pub fn signed_in(&self) -> Result<Option<Client>> {
        let sign_in = self.entry()?.sign_in.filter(|sign_in| sign_in.expires_at > jiff::Timestamp::now());
        Ok(sign_in.map(|sign_in| self.api.with_token(sign_in.session.into())))
    }

    /// Also makes this the default server.
    pub fn save<T>(&self, change: impl FnOnce(&mut Entry) -> T) -> Result<T> {
        self.file.edit(|saved| {
            saved.current = Some(self.url().to_owned());
            change(saved.servers.entry(self.url().to_owned()).or_default())
        })
    }

    /// Returns the token that it replaced.
    pub fn save_token(&self, token: &SecretString) -> Result<Option<SecretString>> {
        let replaced = self.save(|entry| entry.token.replace(token.expose_secret().to_owned()))?;
        if self.given_token.is_some() {
            eprintln!("Note: --token and WICKET_TOKEN take precedence over the saved token.");
        }
        Ok(replaced.map(Into::into))
    }

    /// Checks that the file can be written, before a token is issued that would otherwise be lost.
    pub fn require_writable(&self) -> Result<()> {
        self.file.edit(|_| ())
    }

    /// Calls with the token. If that is the saved one and it gets 401 or 403, calls again with the saved sign-in.
    pub async fn call<T>(&self, call: impl AsyncFn(&Client) -> Result<T>) -> Result<T> {
        let by_token = self.token()?.map(|token| self.api.with_token(token));
        let by_sign_in = if self.given_token.is_none() { self.signed_in()? } else { None };
        let mut failure = self.not_signed_in();
        for api in by_token.iter().chain(&by_sign_in) {
            failure = match call(api).await {
                Err(Failure::Api(error)) if matches!(error.status(), Some(401 | 403)) => {
                    self.to_failure(api, error).await
                }
                outcome => return outcome,
            };
        }
        Err(failure)
    }

    /// Turns an API error into a failure that says what to do about it.
    pub async fn to_failure(&self, api: &Client, error: Error) -> Failure {
        match error.status() {
            Some(401) => {
                Failure::NotAllowed(format!("{error}: run `wicket login`, `wicket connect` or `wicket recover-token`"))
            }
            Some(403) => match api.me().await {
                Ok(me) if !me.manages_members() => Failure::NotAllowed(format!("not an admin: {error}")),
                _ => error.into(),
            },
            _ => error.into(),
        }
    }

    pub fn not_signed_in(&self) -> Failure {
        Failure::NotAllowed(format!(
            "not signed in to {}: run `wicket login`, or `wicket connect` on a device",
            self.url()
        ))
    }
}
