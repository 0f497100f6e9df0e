//! Which other sites may use the portal from a browser.

use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN, RETRY_AFTER};
use axum::http::{HeaderName, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use tower_http::cors::{AllowOrigin, CorsLayer};
use wicket_link::{TraceId, lists_origin};

use crate::problem::{Problem, Result};
use crate::{Options, Portal};

pub(crate) fn cors(options: &Options) -> CorsLayer {
    let listed = options.cors_origins.clone();
    CorsLayer::new()
        .allow_origin(AllowOrigin::predicate(move |origin, _| {
            origin.to_str().is_ok_and(|origin| lists_origin(&listed, origin))
        }))
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
        .allow_headers([AUTHORIZATION, CONTENT_TYPE])
        .expose_headers([RETRY_AFTER, HeaderName::from_static(TraceId::HEADER)])
        .allow_credentials(true)
        .max_age(Duration::from_secs(600))
}

/// Prevents CSRF by `Sec-Fetch-Site` and `Origin`, which a page cannot forge. `SameSite` is not enough, since the
/// applications behind Gates are often on the portal's site.
pub(crate) async fn refuse_cross_site(State(portal): State<Portal>, request: Request, next: Next) -> Result<Response> {
    match is_from_this_site(&portal, &request) {
        true => Ok(next.run(request).await),
        false => Err(Problem::new(StatusCode::FORBIDDEN, "another site sent this request").of_kind("cross-site")),
    }
}

fn is_from_this_site(portal: &Portal, request: &Request) -> bool {
    let header = |name: &str| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let host = header(HOST.as_str()).or_else(|| request.uri().authority().map(|authority| authority.as_str()));
    match (header("sec-fetch-site"), header(ORIGIN.as_str())) {
        _ if request.method().is_safe() => true,
        (Some("same-origin" | "none"), _) | (None, None) => true,
        (_, Some(origin)) if lists_origin(&portal.options.cors_origins, origin) => true,
        // Browsers send no Sec-Fetch-Site over plain HTTP.
        (None, Some(origin)) => {
            origin == portal.url("") || origin.split_once("://").is_some_and(|(_, from)| Some(from) == host)
        }
        (Some(_), _) => false,
    }
}
