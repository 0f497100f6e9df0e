use std::error::Error;
use std::time::Duration;

use http::header::ACCEPT;
use http::{Response, StatusCode};
use reqwest::{Certificate, Client, ClientBuilder, Request};
use serde::de::DeserializeOwned;
use url::Url;

use super::{IdpError, IdpResult, parse_url};

const TIMEOUT: Duration = Duration::from_secs(8);
/// Below any common server's idle timeout. A request that meets the server's close fails, and one that spends a code or
/// a refresh token cannot be sent again.
const MAX_IDLE: Duration = Duration::from_secs(1);
const MAX_BODY_BYTES: usize = 4 << 20;
/// A list with more pages is assumed to loop.
pub(super) const MAX_PAGES: usize = 200;

pub(super) type BufferedResponse = Response<Vec<u8>>;

/// A client that follows no redirect and reads no endless body.
#[derive(Clone)]
pub(super) struct Http {
    client: Client,
    max_body_bytes: usize,
}

impl Http {
    /// The image has no system roots, so the public ones are built in. A bundle adds to both.
    pub fn new(ca_bundle: Option<&str>) -> IdpResult<Self> {
        Self::with(Client::builder().timeout(TIMEOUT).pool_idle_timeout(MAX_IDLE), ca_bundle, MAX_BODY_BYTES)
    }

    pub fn with(builder: ClientBuilder, ca_bundle: Option<&str>, max_body_bytes: usize) -> IdpResult<Self> {
        let public =
            webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().filter_map(|root| Certificate::from_der(root).ok());
        let private = match ca_bundle.map(|pem| Certificate::from_pem_bundle(pem.as_bytes())) {
            None => Vec::new(),
            Some(Ok(certificates)) if !certificates.is_empty() => certificates,
            Some(_) => return Err(IdpError::Misconfigured("the CA bundle holds no PEM certificate".to_owned())),
        };
        let client = builder
            .tls_certs_merge(public.chain(private))
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("wicket/", env!("CARGO_PKG_VERSION")))
            .build();
        client
            .map(|client| Self { client, max_body_bytes })
            .map_err(|error| IdpError::Misconfigured(format!("the CA bundle cannot be used: {}", root_cause(&error))))
    }

    /// Any response except a 5xx or a 429.
    pub async fn send(&self, request: Request) -> IdpResult<BufferedResponse> {
        let place = loggable_url(request.url());
        require_up(&place, self.send_any_status(request).await?)
    }

    pub async fn send_any_status(&self, request: Request) -> IdpResult<BufferedResponse> {
        let place = loggable_url(request.url());
        let down = |error: reqwest::Error| IdpError::Down(format!("{place} cannot be reached: {}", root_cause(&error)));
        let mut response = self.client.execute(request).await.map_err(down)?;
        let status = response.status();
        let mut answer = BufferedResponse::default();
        *answer.status_mut() = status;
        *answer.headers_mut() = response.headers().clone();
        while let Some(chunk) = response.chunk().await.map_err(down)? {
            if answer.body().len() + chunk.len() > self.max_body_bytes {
                return Err(IdpError::Unusable(format!("{place} sent more than {} bytes", self.max_body_bytes)));
            }
            answer.body_mut().extend_from_slice(&chunk);
        }
        Ok(answer)
    }

    pub async fn get_any_status(&self, url: &str, access_token: Option<&str>) -> IdpResult<BufferedResponse> {
        self.get_accepting(url, "application/json", access_token).await
    }

    /// A Kubernetes API server answers 406 unless its keys are asked for by their own media type.
    pub async fn get_key_set<T: DeserializeOwned>(&self, url: &str) -> IdpResult<T> {
        let answer = self.get_accepting(url, "application/json, application/jwk-set+json", None).await?;
        read_json(url, &require_ok(url, false, answer)?)
    }

    async fn get_accepting(&self, url: &str, accept: &str, access_token: Option<&str>) -> IdpResult<BufferedResponse> {
        let mut request = self.client.get(parse_url("address", url)?).header(ACCEPT, accept);
        if let Some(token) = access_token {
            request = request.bearer_auth(token);
        }
        let request = request.build();
        self.send(request.map_err(|_| IdpError::Unusable("the access token is malformed".to_owned()))?).await
    }

    /// The error is the cause alone, without the address.
    pub async fn post_json(&self, url: &str, body: &serde_json::Value) -> Result<StatusCode, String> {
        let response = self.client.post(url).json(body).send().await;
        response.map(|response| response.status()).map_err(|error| root_cause(&error.without_url()))
    }

    /// Requires a 200.
    pub async fn get(&self, url: &str, access_token: Option<&str>) -> IdpResult<BufferedResponse> {
        require_ok(url, access_token.is_some(), self.get_any_status(url, access_token).await?)
    }

    pub async fn get_json<T: DeserializeOwned>(&self, url: &str, access_token: Option<&str>) -> IdpResult<T> {
        read_json(url, &self.get(url, access_token).await?)
    }
}

pub(super) fn require_up(place: &str, answer: BufferedResponse) -> IdpResult<BufferedResponse> {
    match answer.status() {
        status if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
            Err(IdpError::Down(format!("{place} answered {status}")))
        }
        _ => Ok(answer),
    }
}

/// A 403 may be a rate limit, so only a 401 counts as a refusal of the token.
pub(super) fn require_ok(url: &str, sent_token: bool, answer: BufferedResponse) -> IdpResult<BufferedResponse> {
    match answer.status() {
        StatusCode::OK => Ok(answer),
        StatusCode::UNAUTHORIZED if sent_token => Err(IdpError::refused(format!("{url} refused the token"))),
        status => Err(IdpError::Down(format!("{url} answered {status}"))),
    }
}

pub(super) fn read_json<T: DeserializeOwned>(url: &str, answer: &BufferedResponse) -> IdpResult<T> {
    serde_json::from_slice(answer.body())
        .map_err(|error| IdpError::Unusable(format!("{url} did not send the JSON that was expected: {error}")))
}

pub(super) fn loggable_url(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

/// The innermost error is the one that says what to fix.
fn root_cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| (*error).source()).last().map(ToString::to_string).unwrap_or_default()
}
