//! The routes under the Gate's `authPrefix`.

mod access_request;
mod binding;
mod callback;
mod cookies;
mod return_address;
mod sign_in;
mod sign_out;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};
use serde_json::json;
use wicket_link::protocol::{Answer, GATEWAY_TOKEN, GatewayToken, Presented, REVOKE_GATEWAY_TOKEN};
use wicket_link::{CredentialKind, Scopes};

pub use access_request::may_offer_access;
pub use binding::Path;
pub use cookies::renew_cookie;
pub use sign_in::should_redirect_to_sign_in;

use super::{LoggedCaller, reply};
use crate::access::{Access, CredentialRules};
use crate::gate::{GrantEntry, Principal, RequestInfo};
use crate::grants::Grants;
use crate::http::query;
use crate::link::{Link, LinkError};
use crate::refusal::Refusal;
use crate::upstream::Response;
use crate::util::rate_limit::{Buckets, Limit};

pub struct Auth {
    pub access: Arc<Access>,
    pub grants: Arc<Grants>,
    pub link: Arc<Link>,
    pub buckets: Arc<Buckets>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Endpoint {
    Login,
    Callback,
    Logout,
    Me,
    Community,
    GatewayToken,
    RefreshGatewayToken,
}

impl Endpoint {
    /// Any other path under the prefix is the application's.
    pub fn at(path: &str) -> Option<Self> {
        Some(match path {
            "/login" => Self::Login,
            "/callback" => Self::Callback,
            "/logout" => Self::Logout,
            "/me" => Self::Me,
            "/community" => Self::Community,
            "/gateway-token" => Self::GatewayToken,
            "/gateway-token/refresh" => Self::RefreshGatewayToken,
            _ => return None,
        })
    }
}

impl Auth {
    pub async fn answer(
        &self,
        endpoint: Endpoint,
        request: &RequestInfo<'_>,
        logged_caller: &mut LoggedCaller,
    ) -> Result<Response, Refusal> {
        let (reads, posts) = (matches!(*request.method, Method::GET | Method::HEAD), request.method == Method::POST);
        let community = query::value(request.query, "community");
        match endpoint {
            Endpoint::Login if reads => self.login(request, community.as_deref()).await,
            Endpoint::Community if reads => self.login(request, Some(community.as_deref().unwrap_or("?"))).await,
            Endpoint::Callback if reads => self.callback(request).await,
            Endpoint::Logout if reads => Ok(sign_out::confirm(request)),
            Endpoint::Logout if posts => sign_out::logout(self, request).await,
            Endpoint::Logout => Err(Refusal::MethodNotAllowed("GET, POST")),
            Endpoint::Me if reads => {
                let entry =
                    logged_caller.insert(self.access.identify(request, CredentialRules::default()).await.entry?);
                if entry.principal.kind == CredentialKind::OAuth {
                    return Err(wicket_link::Denial::Kind(CredentialKind::OAuth).into());
                }
                Ok(reply::json(StatusCode::OK, &describe(&entry.principal)))
            }
            Endpoint::GatewayToken | Endpoint::RefreshGatewayToken if posts => {
                self.gateway_token(endpoint, request, logged_caller).await
            }
            Endpoint::GatewayToken | Endpoint::RefreshGatewayToken => Err(Refusal::MethodNotAllowed("POST")),
            _ => Err(Refusal::MethodNotAllowed("GET")),
        }
    }

    async fn gateway_token(
        &self,
        endpoint: Endpoint,
        request: &RequestInfo<'_>,
        logged_caller: &mut LoggedCaller,
    ) -> Result<Response, Refusal> {
        let caller = self.access.identify(request, CredentialRules::default()).await;
        let entry = logged_caller.insert(caller.entry?);
        if caller.by_cookie && request.is_cross_site() {
            return Err(Refusal::CrossSite);
        }
        let is_refresh = endpoint == Endpoint::RefreshGatewayToken;
        match entry.principal.kind {
            CredentialKind::GatewayToken if is_refresh => {}
            CredentialKind::Session | CredentialKind::AccessToken if !is_refresh => {}
            kind => return Err(wicket_link::Denial::Kind(kind).into()),
        }
        let token = self.issue_gateway_token(entry, request.address).await?;
        if is_refresh {
            self.grants.forget(entry.digest);
        }
        Ok(reply::json(StatusCode::OK, &json!(token)))
    }

    pub async fn issue_gateway_token(&self, parent: &GrantEntry, address: IpAddr) -> Result<GatewayToken, Refusal> {
        // Each one is a write to the operator's database.
        let limit = Limit::new("gateway-token", 120, Duration::from_millis(500));
        self.buckets.take(&limit, parent.principal.bucket_key).map_err(Refusal::RateLimited)?;
        let presented = Presented { digest: parent.digest, address: Some(address.to_string()) };
        granted(self.link.call(GATEWAY_TOKEN, &presented).await)
    }

    pub async fn revoke_gateway_token(&self, token: &GrantEntry, address: IpAddr) -> Result<(), Refusal> {
        let presented = Presented { digest: token.digest, address: Some(address.to_string()) };
        self.link.call::<()>(REVOKE_GATEWAY_TOKEN, &presented).await?;
        self.grants.forget(token.digest);
        Ok(())
    }
}

fn granted<T>(answer: Result<Answer<T>, LinkError>) -> Result<T, Refusal> {
    match answer {
        Ok(Answer::Granted(granted)) => Ok(granted),
        Ok(Answer::Dead) => Err(Refusal::InvalidCredential),
        Ok(Answer::Forbidden(reason)) => Err(Refusal::Forbidden(reason)),
        Err(error) => Err(error.into()),
    }
}

fn describe(principal: &Principal) -> serde_json::Value {
    json!({
        "id": principal.member.id,
        "name": principal.member.name,
        "displayName": principal.member.display_name,
        "email": principal.member.email,
        "role": principal.claims().role(),
        "installationRole": principal.member.role,
        "groups": principal.member.groups,
        "community": principal.community,
        "credential": principal.kind,
        "scopes": match &principal.scopes {
            Scopes::All => json!(["*"]),
            Scopes::Only(scopes) => json!(scopes),
        },
    })
}
