//! Which portal a command calls, and as whom.

use secrecy::{ExposeSecret, SecretString};
use wicket_client::{Client, Error};

use super::output::{Output, printable};
use super::saved::{AuthFile, Entry, TokenKind};
use super::{Failure, Result, prompt};

/// Where `wicket dev` listens, and where the chart's notes forward the portal to.
const LOCAL_PORTAL: &str = "http://localhost:8080";
const NO_SERVER: &str = "no server is saved: pass --url or set WICKET_URL, and run `wicket login`";

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t, global = true)]
    output: Output,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Connection {
    /// The portal's address [default: the one saved last, or at a terminal http://localhost:8080]
    #[arg(long, env = "WICKET_URL", global = true)]
    url: Option<String>,
    /// A token to call with [default: the one saved for the server]
    #[arg(long, env = "WICKET_TOKEN", hide_env_values = true, global = true)]
    token: Option<SecretString>,
}

pub struct Server {
    /// A client without a credential.
    pub api: Client,
    pub output: Output,
    pub file: AuthFile,
    pub given_token: Option<SecretString>,
}

impl Args {
    pub async fn open(self) -> Result<Server> {
        self.connection.open(self.output).await
    }
}

impl Connection {
    pub async fn open(self, output: Output) -> Result<Server> {
        let file = AuthFile::locate()?;
        let given_token =
            self.token.as_ref().map(|token| token.expose_secret().trim()).filter(|token| !token.is_empty());
        let url = match self.url.filter(|url| !url.is_empty()) {
            None => file.read()?.current,
            given => given,
        };
        let api = match url {
            Some(url) => Client::new(&url)?,
            // A script must not come to depend on a guess, and a token is never sent to one.
            None if prompt::has_terminal() && given_token.is_none() => find_local_portal().await?,
            None => return Err(Failure::NotAllowed(NO_SERVER.to_owned())),
        };
        Ok(Server { api, output, file, given_token: given_token.map(Into::into) })
    }
}

async fn find_local_portal() -> Result<Client> {
    let api = Client::new(LOCAL_PORTAL)?;
    let found = match api.needs_setup().await {
        Ok(_) => {
            eprintln!("Using {LOCAL_PORTAL}. --url names another server.");
            return Ok(api);
        }
        Err(Error::Unreachable { .. }) => "nothing answers",
        Err(_) => "no working Wicket portal answers",
    };
    Err(Failure::NotAllowed(format!(
        "no server is saved, and {found} at {LOCAL_PORTAL}: pass --url or set WICKET_URL, or run \
         `kubectl -n wicket port-forward service/wicket 8080`"
    )))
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

    /// Keeps a saved token of the other kind. Returns the token that it replaced.
    pub async fn save_token(&self, kind: TokenKind, token: &SecretString) -> Result<Option<SecretString>> {
        let mut earlier = None;
        if let Some(unsorted) = self.entry()?.token_of_unknown_kind() {
            // If the server cannot say, taking it for the other kind is what keeps it.
            let other_kind = if kind == TokenKind::Admin { TokenKind::Device } else { TokenKind::Admin };
            let found = match self.kind_of(unsorted).await {
                Err(error) if error.status() == Some(401) => None,
                found => Some(found.unwrap_or(other_kind)),
            };
            earlier = found.map(|found| (found, unsorted.clone()));
        }
        let replaced = self.save(|entry| {
            if let Some((kind, token)) = earlier {
                *entry.slot(kind) = Some(token);
            }
            entry.token = Some(token.expose_secret().to_owned());
            entry.slot(kind).replace(token.expose_secret().to_owned())
        })?;
        if self.given_token.is_some() {
            eprintln!("Note: --token and WICKET_TOKEN take precedence over the saved token.");
        }
        Ok(replaced.map(Into::into))
    }

    pub async fn saved_token(&self, kind: TokenKind) -> Result<Option<SecretString>> {
        let entry = self.entry()?;
        if let Some(unsorted) = entry.token_of_unknown_kind() {
            match self.kind_of(unsorted).await {
                Ok(found) if found == kind => return Ok(Some(unsorted.as_str().into())),
                Err(error) if error.status() != Some(401) => return Err(error.into()),
                _ => {}
            }
        }
        Ok(entry.token_of(kind).map(|token| token.as_str().into()))
    }

    async fn kind_of(&self, token: &str) -> wicket_client::Result<TokenKind> {
        Ok(TokenKind::of(&self.api.with_token(token.into()).me().await?.credential.scopes))
    }

    /// Checks that the file can be written, before a token is issued that would otherwise be lost.
    pub fn require_writable(&self) -> Result<()> {
        self.file.edit(|_| ())
    }

    /// Calls with the given token, or else with each saved credential until one is not refused: the admin token, the
    /// device's, and the sign-in.
    pub async fn call<T>(&self, call: impl AsyncFn(&Client) -> Result<T>) -> Result<T> {
        self.call_in_turn(self.entry_unless_token_given()?.tokens(), call).await
    }

    /// The same, but the token that `wicket token` prints comes first.
    pub async fn call_with_last_token<T>(&self, call: impl AsyncFn(&Client) -> Result<T>) -> Result<T> {
        let entry = self.entry_unless_token_given()?;
        let mut tokens = entry.tokens();
        tokens.sort_by_key(|token| Some(token) != entry.token.as_ref());
        self.call_in_turn(tokens, call).await
    }

    /// With a given token, a damaged file does not matter.
    fn entry_unless_token_given(&self) -> Result<Entry> {
        if self.given_token.is_some() { Ok(Entry::default()) } else { self.entry() }
    }

    async fn call_in_turn<T>(&self, saved: Vec<String>, call: impl AsyncFn(&Client) -> Result<T>) -> Result<T> {
        let tokens = self.given_token.iter().cloned().chain(saved.into_iter().map(Into::into));
        let by_sign_in = if self.given_token.is_none() { self.signed_in()? } else { None };
        let clients: Vec<Client> = tokens.map(|token| self.api.with_token(token)).chain(by_sign_in).collect();
        let mut failure = self.not_signed_in();
        let mut was_dead = false;
        for api in &clients {
            if was_dead && let Ok(me) = api.me().await {
                eprintln!(
                    "Note: a saved token no longer works. Trying the next credential, which is {}'s.",
                    printable(&me.name)
                );
            }
            failure = match call(api).await {
                Err(Failure::Api(error)) if matches!(error.status(), Some(401 | 403)) => {
                    was_dead = error.status() == Some(401);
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
