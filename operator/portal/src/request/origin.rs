//! Which other sites may use the portal from a browser.

use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN, AUTHORIZATION,
    CONTENT_TYPE, HOST, ORIGIN, RETRY_AFTER,
};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use tower_http::cors::{AllowOrigin, CorsLayer};
use wicket_link::{TraceId, lists_origin};

use crate::problem::{Problem, Result};
use crate::{Options, Portal};

/// What a third-party client calls, perhaps from a page on any site. Where one of these also serves Wicket's own client,
/// its handler checks the [`Site`].
const FOR_ANY_CLIENT: [&str; 4] =
    ["/.well-known/oauth-authorization-server", "/auth/register", "/auth/token", "/auth/revoke"];

/// Where a request comes from.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    is_own: bool,
}

impl Site {
    pub fn require_own_unless(self, is_exempt: bool) -> Result<()> {
        match self.is_own || is_exempt {
            true => Ok(()),
            false => Err(Problem::new(StatusCode::FORBIDDEN, "another site sent this request").of_kind("cross-site")),
        }
    }
}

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
pub(crate) async fn refuse_cross_site(
    State(portal): State<Portal>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let site = Site { is_own: is_from_this_site(&portal, &request) };
    site.require_own_unless(FOR_ANY_CLIENT.contains(&request.uri().path()))?;
    request.extensions_mut().insert(site);
    Ok(next.run(request).await)
}

/// Lets any page read the answers of [`FOR_ANY_CLIENT`]. Under `*`, a browser shows none to a request that had cookies.
pub(crate) async fn allow_any_client(request: Request, next: Next) -> Response {
    let is_for_any = FOR_ANY_CLIENT.contains(&request.uri().path()) && request.headers().contains_key(ORIGIN);
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    if is_for_any && !headers.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
        headers.remove(ACCESS_CONTROL_ALLOW_CREDENTIALS);
        for name in [ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_ALLOW_HEADERS] {
            headers.insert(name, HeaderValue::from_static("*"));
        }
    }
    response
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
