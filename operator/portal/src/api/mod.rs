//! The JSON API and the OAuth endpoints.

mod access_requests;
mod access_review;
mod audit;
mod bootstrap;
mod communities;
mod discovery;
mod enrollment;
mod export;
mod gateway_tokens;
mod invites;
mod login;
mod oauth;
mod oauth_clients;
mod oauth_input;
mod providers;
mod sessions;
mod tokens;
mod views;

use axum::Router;
use axum::routing::{delete, get, post, put};

use crate::Portal;

pub(crate) fn routes() -> Router<Portal> {
    Router::new()
        .route("/health", get(discovery::health))
        .route("/openapi.json", get(discovery::openapi))
        .route("/.well-known/oauth-authorization-server", get(discovery::metadata))
        .route("/.well-known/jwks.json", get(discovery::keys))
        .route("/api/admin/signing-keys/rotate", post(discovery::rotate_signing_key))
        .route("/api/bootstrap/status", get(bootstrap::status))
        .route("/api/bootstrap/check", post(bootstrap::check))
        .route("/api/bootstrap/setup", post(bootstrap::setup))
        .route("/api/admin/oauth-providers", get(providers::list).post(providers::create))
        .route(
            "/api/admin/oauth-providers/{name}",
            get(providers::show).patch(providers::change).delete(providers::remove),
        )
        .route("/auth/backchannel-logout/{provider}", post(providers::backchannel_logout))
        .route("/auth/login", post(login::with_password))
        .route("/auth/logout", post(login::logout))
        .route("/auth/me", get(login::me))
        .route("/auth/audience", get(login::audience))
        .route("/auth/token", post(oauth::token))
        .route("/auth/register", post(oauth_clients::register))
        .route("/auth/introspect", post(oauth::introspect))
        .route("/auth/revoke", post(oauth::revoke))
        .route("/auth/gateway-token", post(gateway_tokens::create))
        .route("/auth/gateway-token/refresh", post(gateway_tokens::refresh))
        .route("/enroll", post(enrollment::start))
        .route("/enroll/poll", post(enrollment::poll))
        .route("/enroll/withdraw", post(enrollment::withdraw))
        .route("/enroll/pending", get(enrollment::pending))
        .route("/enroll/approve", post(enrollment::approve))
        .route("/enroll/reject", post(enrollment::reject))
        .route("/members/{name}/tokens", get(tokens::list).post(tokens::create).delete(tokens::revoke))
        .route("/members/{name}/tokens/{id}", get(tokens::show).delete(tokens::revoke))
        .route("/members/{name}/rotate-token", post(tokens::rotate))
        .route("/members/{name}/sessions", get(sessions::list).delete(sessions::revoke))
        .route("/members/{name}/sessions/{id}", delete(sessions::revoke))
        .route("/members/{name}/gateway-tokens", get(gateway_tokens::list).delete(gateway_tokens::revoke))
        .route("/members/{name}/gateway-tokens/{id}", delete(gateway_tokens::revoke))
        .route("/members/{name}/oauth-clients", get(oauth_clients::list).delete(oauth_clients::revoke))
        .route("/members/{name}/oauth-clients/{id}", delete(oauth_clients::revoke))
        .route("/api/admin/tokens", get(tokens::list_admin).post(tokens::create_admin))
        .route("/api/admin/tokens/{id}", get(tokens::show_admin).delete(tokens::revoke_admin))
        .route("/api/access/policies", get(access_requests::policies))
        .route("/api/access/requests", get(access_requests::list).post(access_requests::create))
        .route("/api/access/requests/{name}", get(access_requests::show))
        .route("/api/access/requests/{name}/approve", post(access_requests::decide::<true>))
        .route("/api/access/requests/{name}/deny", post(access_requests::decide::<false>))
        .route("/api/access/requests/{name}/end", post(access_requests::end))
        .route("/api/admin/gates/{namespace}/{name}/who-can", get(access_review::who_can))
        .route("/api/communities", get(communities::list).post(communities::create))
        .route("/api/communities/{name}", get(communities::show).patch(communities::change).delete(communities::remove))
        .route("/api/communities/{name}/members", get(communities::members))
        .route(
            "/api/communities/{name}/members/{member}",
            put(communities::set_member).delete(communities::remove_member),
        )
        .route("/api/invites", get(invites::list).post(invites::create))
        .route("/api/invites/{name}", get(invites::show).delete(invites::remove))
        .route("/api/admin/audit", get(audit::list))
}
