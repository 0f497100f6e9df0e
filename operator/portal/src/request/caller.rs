use std::convert::Infallible;
use std::net::SocketAddr;

use axum::extract::{ConnectInfo, FromRequestParts, OptionalFromRequestParts};
use axum::http::StatusCode;
use axum::http::header::USER_AGENT;
use axum::http::request::Parts;
use wicket_authority::{Caller, Client, Error, Kind};

use crate::Portal;
use crate::cookies::ValidSessionCookie;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};

/// The client's address and user agent.
pub(crate) struct ClientInfo(pub Client);

/// The caller, by bearer token or else by cookie. As an `Option`, a missing or invalid credential is `None`, and an
/// outage is still an error.
pub(crate) struct Authenticated(pub Caller);

impl FromRequestParts<Portal> for ClientInfo {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self, Infallible> {
        let forwarded = parts.headers.get_all("x-forwarded-for").iter().map(|field| field.as_bytes());
        let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>().map(|peer| peer.ip());
        Ok(Self(Client {
            address: peer.map(|peer| wicket_link::client_address(peer, forwarded, &portal.options.trusted_proxies)),
            user_agent: parts
                .headers
                .get(USER_AGENT)
                .map(|agent| String::from_utf8_lossy(agent.as_bytes()).into_owned()),
        }))
    }
}

impl FromRequestParts<Portal> for Authenticated {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Self> {
        let Ok(ClientInfo(client)) = ClientInfo::from_request_parts(parts, portal).await;
        if let Some(token) = parts.headers.bearer() {
            return match portal.authority.authenticate(token, client).await {
                Err(invalid @ Error::Unauthenticated(_)) => Err(Problem::from(invalid).of_kind("invalid-token")),
                other => Ok(Self(other?)),
            };
        }
        for cookie in portal.session_cookies(&parts.headers) {
            match portal.authority.authenticate(&cookie, client.clone()).await {
                Ok(caller) if caller.credential.kind == Kind::Session => {
                    if let Some(valid) = parts.extensions.get::<ValidSessionCookie>() {
                        valid.set(cookie);
                    }
                    return Ok(Self(caller));
                }
                Ok(_) | Err(Error::Unauthenticated(_)) => {}
                Err(outage) => return Err(outage.into()),
            }
        }
        Err(Problem::new(StatusCode::UNAUTHORIZED, "sign in, or send a token as `Authorization: Bearer`"))
    }
}

impl OptionalFromRequestParts<Portal> for Authenticated {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, portal: &Portal) -> Result<Option<Self>> {
        match <Self as FromRequestParts<Portal>>::from_request_parts(parts, portal).await {
            Err(problem) if problem.status == StatusCode::UNAUTHORIZED => Ok(None),
            other => other.map(Some),
        }
    }
}
