//! A typed client for Wicket's HTTP API.
//!
//! ```no_run
//! # async fn example() -> Result<(), wicket_client::Error> {
//! let api = wicket_client::Client::new("https://auth.example.com")?.with_token("wkt_…".into());
//! for token in api.tokens(&api.me().await?.name).await? {
//!     println!("{} {:?}", token.id, token.label);
//! }
//! # Ok(())
//! # }
//! ```

mod access;
mod audit;
mod communities;
mod enrollment;
mod error;
mod sign_in;
mod tokens;

use std::time::Duration;

pub use access::{AccessPolicy, AccessRequest, Reach};
pub use audit::{AuditFilter, AuditFormat, AuditRecord};
pub use communities::{Community, CommunityChange, CommunityMember, Invite, NewCommunity, NewInvite};
pub use enrollment::{Approval, CreateMember, DeviceAuthorization, Enrollment};
pub use error::{Error, Refusal, Result};
use reqwest::{Method, RequestBuilder, Response};
pub use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
pub use sign_in::{Login, Me, Setup, SignIn};
pub use tokens::{IssuedToken, NewToken, Token};
use url::Url;

#[derive(Clone, Debug)]
pub struct Client {
    http: reqwest::Client,
    portal: Url,
    token: Option<SecretString>,
}

impl Client {
    /// `portal` is the portal's address. Certificates are checked against the system's roots, or `SSL_CERT_FILE`.
    pub fn new(portal: &str) -> Result<Self> {
        let portal = Url::parse(portal.trim())
            .ok()
            .filter(|url| {
                matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.query().is_none()
            })
            .ok_or(Error::Address)?;
        // An error means that the program has chosen a provider already.
        #[expect(deprecated, reason = "ring is the provider that Wicket's other libraries use")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut http = reqwest::Client::builder()
            .user_agent(concat!("wicket/", env!("CARGO_PKG_VERSION")))
            // A redirect would send a password on to wherever it points.
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(30));
        if portal.scheme() == "http" {
            http = http.tls_certs_only([]);
        }
        let http = http.build().map_err(|cause| Error::unreachable(&portal, cause))?;
        Ok(Self { http, portal, token: None })
    }

    /// Calls as the holder of a token, a session or an access token.
    #[must_use]
    pub fn with_token(&self, token: SecretString) -> Self {
        Self { token: Some(token), ..self.clone() }
    }

    /// The portal's address, spelt one way however it was given.
    pub fn url(&self) -> &str {
        self.portal.as_str().trim_end_matches('/')
    }

    fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.portal.clone();
        url.path_segments_mut().expect("an http address has a path").pop_if_empty().extend(path);
        let request = self.http.request(method, url);
        match &self.token {
            Some(token) => request.bearer_auth(token.expose_secret().trim()),
            None => request,
        }
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|cause| match cause.is_builder() {
            true => Error::MalformedToken,
            false => Error::unreachable(&self.portal, cause),
        })?;
        match response.status().is_success() {
            true => Ok(response),
            false => Err(Error::Refused(Refusal::read(response).await)),
        }
    }

    async fn read<T: DeserializeOwned>(&self, response: Response) -> Result<T> {
        let body = response.bytes().await.map_err(|cause| Error::unreachable(&self.portal, cause))?;
        serde_json::from_slice(&body).map_err(|_| Error::NotWicket(self.url().to_owned()))
    }

    /// Hands `write` the body of the answer, piece by piece.
    async fn download(&self, request: RequestBuilder, mut write: impl FnMut(&[u8])) -> Result<()> {
        let mut response = self.send(request).await?;
        while let Some(piece) = response.chunk().await.map_err(|cause| Error::unreachable(&self.portal, cause))? {
            write(&piece);
        }
        Ok(())
    }

    async fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        self.read(self.send(request).await?).await
    }
}
