//! Health, the API's description, OAuth metadata and the public signing keys.

use std::sync::LazyLock;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use serde_json::{Value, json};

use super::oauth::{DEVICE_GRANT, EXCHANGE_GRANT};
use crate::Portal;
use crate::problem::Result;
use crate::request::Authenticated;

pub(super) async fn health(State(portal): State<Portal>) -> Result<Json<Value>> {
    portal.authority.check_health().await?;
    Ok(Json(json!({"status": "ok", "version": env!("CARGO_PKG_VERSION")})))
}

pub(super) async fn openapi() -> Json<&'static Value> {
    static DESCRIPTION: LazyLock<Value> =
        LazyLock::new(|| serde_yaml::from_str(include_str!("../../openapi.yaml")).expect("a test reads this file"));
    Json(&DESCRIPTION)
}

/// RFC 8414.
pub(super) async fn metadata(State(portal): State<Portal>) -> Json<Value> {
    let settings = &portal.authority.settings().oauth;
    let mut metadata = json!({
        "issuer": portal.url(""),
        "authorization_endpoint": portal.url("/auth/authorize"),
        "token_endpoint": portal.url("/auth/token"),
        "device_authorization_endpoint": portal.url("/enroll"),
        "introspection_endpoint": portal.url("/auth/introspect"),
        "revocation_endpoint": portal.url("/auth/revoke"),
        "jwks_uri": portal.url("/.well-known/jwks.json"),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "code_challenge_methods_supported": ["S256"],
        "authorization_response_iss_parameter_supported": true,
        "client_id_metadata_document_supported": settings.metadata_documents,
        "grant_types_supported": [DEVICE_GRANT, "refresh_token", EXCHANGE_GRANT, "authorization_code"],
        "token_endpoint_auth_methods_supported": ["none"],
        "revocation_endpoint_auth_methods_supported": ["none"],
        "introspection_endpoint_auth_methods_supported": ["Bearer"],
    });
    if settings.registration {
        metadata["registration_endpoint"] = portal.url("/auth/register").into();
    }
    Json(metadata)
}

pub(super) async fn keys(State(portal): State<Portal>) -> Result<impl IntoResponse> {
    // A new key is used for signing at once, so a cached list could lack it.
    Ok(([(CACHE_CONTROL, "no-cache")], Json(portal.authority.public_keys().await?)))
}

pub(super) async fn rotate_signing_key(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
) -> Result<StatusCode> {
    portal.authority.rotate_signing_key(&caller).await?;
    Ok(StatusCode::NO_CONTENT)
}
