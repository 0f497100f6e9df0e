use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use wicket_authority::WIZARD_LIFETIME;
use wicket_link::protocol::LoginRequest;

use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};

/// Holds, form-encoded, the address in an application from which the browser was sent to sign in.
pub(crate) const AFTER_SETUP_COOKIE: &str = "wicket_after_setup";
/// Browsers keep no larger cookie.
const MAX_COOKIE_VALUE: usize = 4000;

/// Serves only the setup routes until setup is finished, and refuses them afterwards.
pub(crate) async fn guard_setup(State(portal): State<Portal>, request: Request, next: Next) -> Result<Response> {
    let segments: Vec<&str> = request.uri().path().split('/').skip(1).take(4).collect();
    match segments[..] {
        // Callbacks are safe before setup, since only the wizard can start a sign-in then.
        ["health" | "openapi.json"] | ["assets", _] | ["api", "bootstrap", "status"] | ["auth", "callback", _] => {}
        ["setup", ..] | ["api", "bootstrap", "check" | "setup"] => portal.authority.require_setup_mode().await?,
        _ if !portal.authority.needs_setup().await? => {}
        _ if request.method() == Method::GET && request.headers().is_navigation() => {
            let cookie = application_of(request.uri())
                .map(|address| portal.set_cookie(AFTER_SETUP_COOKIE, &address, WIZARD_LIFETIME));
            return Ok((AppendHeaders(cookie), Redirect::to("/setup")).into_response());
        }
        _ => {
            let detail = format!("setup comes first: open {}, or run `wicket setup`", portal.url("/setup"));
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).of_kind("setup-required"));
        }
    }
    Ok(next.run(request).await)
}

fn application_of(uri: &Uri) -> Option<String> {
    let request: LoginRequest = serde_urlencoded::from_str(uri.query()?).ok()?;
    let encoded: String = url::form_urlencoded::byte_serialize(request.return_to.as_bytes()).collect();
    Some(encoded).filter(|encoded| encoded.len() <= MAX_COOKIE_VALUE)
}
