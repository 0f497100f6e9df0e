//! The setup token's Secret. Whoever may write it can issue a token; the operator registers what it finds there.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use tokio::time::{sleep, timeout};
use wicket_authority::{digest_of, generate_setup_token};

use crate::{Fault, Owner, Reason, Secrets};

pub const SETUP_TOKEN_SECRET: &str = "wicket-setup-token";
pub const OWNER: &str = "setup";
pub const TOKEN: &str = "token";
pub const ISSUED_BY: &str = "issued-by";
/// The operator's answer: the token's digest once it works, or [`FINISHED`].
pub const REGISTERED: &str = "registered";
pub const FINISHED: &str = "finished";
pub const POLL: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(20);

/// Replaces the setup token, and returns once the operator accepts the new one.
pub async fn issue_setup_token(secrets: &dyn Secrets, namespace: &str, issuer: &str) -> Result<SecretString, Fault> {
    let token = generate_setup_token();
    let answer = async || {
        let secret = secrets.secret(namespace, SETUP_TOKEN_SECRET).await?;
        match secret.as_ref().and_then(|secret| secret.data.get(REGISTERED)).map(ExposeSecret::expose_secret) {
            Some(FINISHED) => Err(Reason::Conflict
                .because("this installation has been set up already: `wicket recover-token` gets an owner back in")),
            answer => Ok(answer == Some(&receipt(&token))),
        }
    };
    answer().await?;
    put(secrets, namespace, ISSUED_BY, &issuer.into()).await?;
    put(secrets, namespace, TOKEN, &token).await?;
    let registered = async {
        while !answer().await? {
            sleep(POLL / 2).await;
        }
        Ok::<_, Fault>(())
    };
    let silent = |_| Reason::Unavailable.because("the operator has not taken up the new token: is it running?");
    timeout(PATIENCE, registered).await.map_err(silent)??;
    Ok(token)
}

pub async fn put(secrets: &dyn Secrets, namespace: &str, key: &str, value: &SecretString) -> Result<(), Fault> {
    secrets.put_secret(namespace, SETUP_TOKEN_SECRET, (key, value), &Owner::named(OWNER)).await
}

pub fn receipt(token: &SecretString) -> String {
    digest_of(token.expose_secret()).to_string()
}
