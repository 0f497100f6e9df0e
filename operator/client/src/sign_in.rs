use std::time::Duration;

use jiff::Timestamp;
use reqwest::Method;
use reqwest::header::SET_COOKIE;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Client, Error, IssuedToken, Result, Token};

#[derive(Clone, Debug, Default)]
pub struct Login {
    pub email: String,
    pub password: SecretString,
    /// A code from the authenticator, or a recovery code. Its lack is refused with the code `totp-required`.
    pub totp: Option<SecretString>,
    /// Ends the session this long after the sign-in, however much it is used.
    pub lifetime: Option<Duration>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignIn {
    /// Pass it to [`Client::with_token`].
    pub session: SecretString,
    pub expires_at: Timestamp,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Me {
    pub id: String,
    pub name: String,
    pub display_name: Option<String>,
    pub email: Option<String>,
    pub role: String,
    pub groups: Vec<String>,
    /// What this credential may do at the portal.
    pub permissions: Vec<String>,
    pub credential: Token,
}

/// The first owner of a fresh installation.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub name: String,
    pub email: String,
    pub password: SecretString,
    pub community: Option<String>,
}

impl Me {
    pub fn manages_members(&self) -> bool {
        self.permissions.iter().any(|permission| permission == "members.manage")
    }
}

impl Client {
    pub async fn login(&self, login: &Login) -> Result<SignIn> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Reply {
            session_expires_at: Timestamp,
        }
        let body = json!({
            "email": login.email,
            "password": login.password.expose_secret(),
            "totp": login.totp.as_ref().map(ExposeSecret::expose_secret),
            "expiresIn": login.lifetime.map(|lifetime| lifetime.as_secs()),
        });
        let response = self.send(self.request(Method::POST, &["auth", "login"]).json(&body)).await?;
        // The portal's cookie comes before any that a load balancer adds.
        let cookie = response.headers().get(SET_COOKIE).and_then(|cookie| cookie.to_str().ok());
        let session = cookie.and_then(|cookie| Some(cookie.split(';').next()?.split_once('=')?.1.into()));
        let reply: Reply = self.read(response).await?;
        let session = session.ok_or_else(|| Error::NotWicket(self.url().to_owned()))?;
        Ok(SignIn { session, expires_at: reply.session_expires_at })
    }

    /// Ends the session that this client calls with.
    pub async fn logout(&self) -> Result<()> {
        self.send(self.request(Method::POST, &["auth", "logout"])).await.map(drop)
    }

    pub async fn me(&self) -> Result<Me> {
        self.call(self.request(Method::GET, &["auth", "me"])).await
    }

    /// Whether `origin` is that of a Gate that the credential is meant for, so that it is safe to send there.
    pub async fn is_meant_for(&self, origin: &str) -> Result<bool> {
        #[derive(Deserialize)]
        struct Audience {
            intended: bool,
        }
        let request = self.request(Method::GET, &["auth", "audience"]).query(&[("origin", origin)]);
        Ok(self.call::<Audience>(request).await?.intended)
    }

    pub async fn needs_setup(&self) -> Result<bool> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Status {
            needs_setup: bool,
        }
        Ok(self.call::<Status>(self.request(Method::GET, &["api", "bootstrap", "status"])).await?.needs_setup)
    }

    /// Call it with the setup token, which stays unused. A server of version 0.1 refuses with the code `setup-required`.
    pub async fn check_setup_token(&self) -> Result<()> {
        self.send(self.request(Method::POST, &["api", "bootstrap", "check"])).await.map(drop)
    }

    /// Call it with the setup token. It gives the owner's first admin token.
    pub async fn setup(&self, setup: &Setup) -> Result<IssuedToken> {
        #[derive(Deserialize)]
        struct Reply {
            token: IssuedToken,
        }
        let body = json!({
            "name": setup.name,
            "email": setup.email,
            "password": setup.password.expose_secret(),
            "community": setup.community,
        });
        Ok(self.call::<Reply>(self.request(Method::POST, &["api", "bootstrap", "setup"]).json(&body)).await?.token)
    }
}
