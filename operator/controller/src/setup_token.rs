//! The setup token's Secret. Whoever may write it can issue a token; the operator registers what it finds there.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use tokio::time::{sleep, timeout};
use wicket_authority::{digest_of, generate_setup_token};

use crate::{Error, Owner, Reason, Secrets};

pub const SETUP_TOKEN_SECRET: &str = "wicket-setup-token";
pub const OWNER: &str = "setup";
pub const TOKEN_KEY: &str = "token";
pub const ISSUED_BY_KEY: &str = "issued-by";
/// The operator's answer: the token's digest once it works, or [`FINISHED`].
pub const REGISTERED_KEY: &str = "registered";
pub const FINISHED: &str = "finished";
pub const POLL: Duration = Duration::from_millis(500);
const REGISTER_TIMEOUT: Duration = Duration::from_secs(20);

/// Replaces the setup token, and returns once the operator accepts the new one.
pub async fn issue_setup_token(secrets: &dyn Secrets, namespace: &str, issuer: &str) -> Result<SecretString, Error> {
    let token = generate_setup_token();
    let is_registered = async || {
        let secret = secrets.secret(namespace, SETUP_TOKEN_SECRET).await?;
        match secret.as_ref().and_then(|secret| secret.data.get(REGISTERED_KEY)).map(ExposeSecret::expose_secret) {
            Some(FINISHED) => Err(Reason::Conflict
                .because("this installation has been set up already: `wicket recover-token` gets an owner back in")),
            answer => Ok(answer == Some(&token_digest(&token))),
        }
    };
    // Fails before anything is written if the installation is set up already.
    is_registered().await?;
    put_key(secrets, namespace, ISSUED_BY_KEY, &issuer.into()).await?;
    put_key(secrets, namespace, TOKEN_KEY, &token).await?;
    let registered = async {
        while !is_registered().await? {
            sleep(POLL / 2).await;
        }
        Ok::<_, Error>(())
    };
    let timed_out = |_| Reason::Unavailable.because("the operator has not taken up the new token: is it running?");
    timeout(REGISTER_TIMEOUT, registered).await.map_err(timed_out)??;
    Ok(token)
}

pub async fn put_key(secrets: &dyn Secrets, namespace: &str, key: &str, value: &SecretString) -> Result<(), Error> {
    secrets.put_secret(namespace, SETUP_TOKEN_SECRET, (key, value), &Owner::named(OWNER)).await
}

pub fn token_digest(token: &SecretString) -> String {
    digest_of(token.expose_secret()).to_string()
}
