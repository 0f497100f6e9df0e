//! The API by which owners manage providers. A client secret can be written but never read.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};
use wicket_authority::{ProviderChange, Resource};

use super::oauth_input::oauth_body;
use crate::Portal;
use crate::problem::{Problem, Result};
use crate::request::{Authenticated, Body, ClientInfo, Path};

fn describe(portal: &Portal, provider: Resource) -> Value {
    let readiness = provider.readiness();
    let mut view = provider.spec;
    view["callbackURL"] = json!(portal.authority.callback_url(&provider.name));
    view["name"] = json!(provider.name);
    view["managedBy"] = json!(provider.managed_by);
    view["ready"] = json!(readiness.is_ok());
    view["message"] = json!(readiness.err());
    view
}

pub(super) async fn list(State(portal): State<Portal>, Authenticated(caller): Authenticated) -> Result<Json<Value>> {
    let providers = portal.authority.provider_resources(&*portal.resources, &caller).await?;
    Ok(Json(providers.into_iter().map(|provider| describe(&portal, provider)).collect()))
}

pub(super) async fn show(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<Json<Value>> {
    Ok(Json(describe(&portal, portal.authority.provider_resource(&*portal.resources, &caller, &name).await?)))
}

pub(super) async fn create(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Body(new): Body<ProviderChange>,
) -> Result<(StatusCode, Json<Value>)> {
    let created = portal.authority.add_provider(&*portal.resources, &caller, new).await?;
    Ok((StatusCode::CREATED, Json(describe(&portal, created))))
}

pub(super) async fn change(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
    Body(change): Body<ProviderChange>,
) -> Result<Json<Value>> {
    if !change.name.is_empty() && change.name != name {
        return Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "a provider's name cannot be changed"));
    }
    let change = ProviderChange { name, ..change };
    Ok(Json(describe(&portal, portal.authority.change_provider(&*portal.resources, &caller, change).await?)))
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path(name): Path<String>,
) -> Result<StatusCode> {
    portal.authority.remove_provider(&*portal.resources, &caller, &name).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
pub(super) struct Logout {
    logout_token: SecretString,
}

/// OpenID Connect back-channel logout, which the provider calls.
pub(super) async fn backchannel_logout(
    State(portal): State<Portal>,
    ClientInfo(client): ClientInfo,
    Path(provider): Path<String>,
    logout: Result<Body<Logout>>,
) -> Result<StatusCode> {
    let token = oauth_body(logout)?.logout_token;
    let ended = portal.authority.backchannel_logout(&provider, token.expose_secret(), &client).await;
    ended.map_err(|error| Problem::from(error).into_oauth("invalid_request"))?;
    Ok(StatusCode::OK)
}
