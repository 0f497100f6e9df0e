//! HTTP over the authority: pages, the API and the link's server.

mod api;
mod cookies;
mod headers;
pub mod link;
mod metrics;
mod pages;
mod problem;
mod render_problem;
mod request;

use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::middleware::{from_fn, from_fn_with_state, map_request_with_state};
use ipnet::IpNet;
pub use metrics::Metrics;
use wicket_authority::{Authority, Resources};

use crate::problem::Problem;
use crate::render_problem::render_problem;

const MAX_BODY_BYTES: usize = 64 * 1024;

#[derive(Clone, Default)]
pub struct Options {
    /// The proxies whose `X-Forwarded-For` is trusted.
    pub trusted_proxies: Vec<IpNet>,
    /// Origins whose scripts may call the API. A port of `*` is any port.
    pub cors_origins: Vec<String>,
    pub metrics: Metrics,
}

/// The state that every handler gets.
#[derive(Clone)]
struct Portal {
    authority: Authority,
    resources: Arc<dyn Resources>,
    options: Arc<Options>,
}

/// Serve it with `ConnectInfo<SocketAddr>`, since rate limits and the audit log need the client's address.
pub fn router(authority: Authority, resources: Arc<dyn Resources>, options: Options) -> Router {
    let portal = Portal { authority, resources, options: Arc::new(options) };
    // A request passes through the layers from the last to the first.
    Router::new()
        .merge(api::routes())
        .merge(pages::routes())
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is nothing at this address"))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this address takes other methods")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(from_fn_with_state(portal.clone(), request::refuse_cross_site))
        .layer(from_fn_with_state(portal.clone(), request::guard_setup))
        .layer(from_fn_with_state(portal.clone(), cookies::renew_session))
        .layer(from_fn(render_problem))
        .layer(map_request_with_state(portal.clone(), pages::error::record_navigation))
        .layer(request::cors(&portal.options))
        .layer(from_fn(request::allow_any_client))
        .layer(from_fn_with_state(portal.clone(), request::observe))
        .with_state(portal)
}

impl Portal {
    /// `path` on the portal's public address.
    fn url(&self, path: &str) -> String {
        format!("{}{path}", self.authority.settings().portal_url)
    }
}
