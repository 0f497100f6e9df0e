//! The routes under the Gate's `authPrefix`.

mod sign_in;
mod sign_out;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};
use serde_json::json;
use wicket_link::protocol::{Answer, GATEWAY_TOKEN, GatewayToken, Presented};
use wicket_link::{CredentialKind, Scopes};

pub use sign_in::{login_url, renew_cookie, send_to_sign_in, sign_in_helps};

use crate::Shared;
use crate::access::Needs;
use crate::grants::{Entry, Holder};
use crate::operator::LinkError;
use crate::proxy::Seen;
use crate::rate_limit::Limit;
use crate::reply::{self, Refusal, Response};
use crate::request::{Call, query};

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

    pub async fn answer(self, shared: &Arc<Shared>, call: &Call<'_>, seen: &mut Seen) -> Result<Response, Refusal> {
        let (reads, posts) = (matches!(*call.method, Method::GET | Method::HEAD), call.method == Method::POST);
        let community = query::value(call.query, "community");
        match self {
            Self::Login if reads => sign_in::login(call, community.as_deref()),
            Self::Community if reads => sign_in::login(call, Some(community.as_deref().unwrap_or("?"))),
            Self::Callback if reads => sign_in::callback(shared, call).await,
            Self::Logout if reads => Ok(sign_out::confirm(call)),
            Self::Logout if posts => sign_out::logout(shared, call).await,
            Self::Logout => Err(Refusal::Method("GET, POST")),
            Self::Me if reads => {
                let entry = seen.insert(shared.identify(call, Needs::default()).await.entry?);
                Ok(reply::json(StatusCode::OK, &describe(&entry.holder)))
            }
            Self::GatewayToken | Self::RefreshGatewayToken if posts => self.gateway_token(shared, call, seen).await,
            Self::GatewayToken | Self::RefreshGatewayToken => Err(Refusal::Method("POST")),
            _ => Err(Refusal::Method("GET")),
        }
    }

    async fn gateway_token(self, shared: &Arc<Shared>, call: &Call<'_>, seen: &mut Seen) -> Result<Response, Refusal> {
        let caller = shared.identify(call, Needs::default()).await;
        let entry = seen.insert(caller.entry?);
        if caller.by_cookie && call.is_cross_site() {
            return Err(Refusal::CrossSite);
        }
        let swaps = self == Self::RefreshGatewayToken;
        match entry.holder.kind {
            CredentialKind::GatewayToken if swaps => {}
            CredentialKind::Session | CredentialKind::AccessToken if !swaps => {}
            kind => return Err(wicket_link::Denial::Kind(kind).into()),
        }
        let token = shared.issue_gateway_token(entry, call.address).await?;
        if swaps {
            shared.forget(entry.digest);
        }
        Ok(reply::json(StatusCode::OK, &json!(token)))
    }
}

impl Shared {
    pub async fn issue_gateway_token(&self, parent: &Entry, address: IpAddr) -> Result<GatewayToken, Refusal> {
        // Each one is a write to the operator's database.
        let limit = Limit::new("gateway-token", 120, Duration::from_millis(500));
        self.buckets.take(&limit, parent.holder.subject).map_err(Refusal::RateLimited)?;
        let presented = Presented { digest: parent.digest, address: Some(address.to_string()) };
        granted(self.link.call(GATEWAY_TOKEN, &presented).await)
    }
}

fn granted<T>(answer: Result<Answer<T>, LinkError>) -> Result<T, Refusal> {
    match answer {
        Ok(Answer::Granted(granted)) => Ok(granted),
        Ok(Answer::Dead) => Err(Refusal::Dead),
        Ok(Answer::Forbidden(reason)) => Err(Refusal::Forbidden(reason)),
        Err(error) => Err(error.into()),
    }
}

fn describe(holder: &Holder) -> serde_json::Value {
    json!({
        "id": holder.member.id,
        "name": holder.member.name,
        "displayName": holder.member.display_name,
        "email": holder.member.email,
        "role": holder.claims().role(),
        "installationRole": holder.member.role,
        "groups": holder.member.groups,
        "community": holder.community,
        "credential": holder.kind,
        "scopes": match &holder.scopes {
            Scopes::All => json!(["*"]),
            Scopes::Only(scopes) => json!(scopes),
        },
    })
}
