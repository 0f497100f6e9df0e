//! `wicket credential-helper`, which speaks git's credential protocol.

use std::collections::BTreeMap;
use std::io::BufRead;

use secrecy::ExposeSecret;
use url::Url;

use super::saved::TokenKind;
use super::{Failure, Result, server};

/// Gates ignore it.
const USER_NAME: &str = "wicket";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    /// What git wants. Only `get` does anything
    operation: String,
}

/// Prints nothing for a host that is not a Gate's, so git goes on to its next helper.
pub async fn run(args: Args) -> Result<()> {
    let origin = read_origin(std::io::stdin().lock())?;
    let Some(origin) = origin.filter(|_| args.operation == "get") else { return Ok(()) };
    let server = args.server.open().await?;
    let token = match &server.given_token {
        Some(given) => Some(given.clone()),
        None => server.saved_token(TokenKind::Device).await?,
    };
    let no_token = || Failure::NotAllowed(format!("no token is saved for {}: run `wicket connect`", server.url()));
    let token = token.ok_or_else(no_token)?;
    let api = server.api.with_token(token.clone());
    match api.is_meant_for(&origin).await {
        Ok(true) => println!("username={USER_NAME}\npassword={}", token.expose_secret().trim()),
        Ok(false) => {}
        Err(error) => return Err(server.to_failure(&api, error).await),
    }
    Ok(())
}

/// git sends lines of `key=value`, up to an empty one.
fn read_origin(input: impl BufRead) -> Result<Option<String>> {
    let mut attributes = BTreeMap::new();
    for line in input.split(b'\n') {
        let line = line.map_err(|error| Failure::Local(format!("cannot read git's request: {error}")))?;
        let line = String::from_utf8_lossy(&line);
        let Some((key, value)) = line.trim_end_matches('\r').split_once('=') else { break };
        attributes.insert(key.to_owned(), value.to_owned());
    }
    let is_host = |host: &&String| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte));
    let protocol = attributes.get("protocol").filter(|protocol| ["http", "https"].contains(&protocol.as_str()));
    let url = protocol.zip(attributes.get("host").filter(is_host));
    let url = url.and_then(|(protocol, host)| Url::parse(&format!("{protocol}://{host}")).ok());
    Ok(url.map(|url| url.origin().ascii_serialization()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_http_host_has_an_origin() {
        let origin = |text: &str| read_origin(text.as_bytes()).ok().flatten();
        let request = "capability[]=authtype\nprotocol=https\nhost=Git.Example:443\n\nhost=other.example\n";
        assert_eq!(origin(request).as_deref(), Some("https://git.example"));
        for request in ["", "protocol=ssh\nhost=git.example", "protocol=https\nhost=git.example/.other.example"] {
            assert_eq!(origin(request), None, "{request}");
        }
    }
}
