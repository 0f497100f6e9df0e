use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};

use crate::Portal;
use crate::headers::RequestHeaders;
use crate::problem::{Problem, Result};

/// Serves only the setup routes until setup is finished, and refuses them afterwards.
pub(crate) async fn guard_setup(State(portal): State<Portal>, request: Request, next: Next) -> Result<Response> {
    let segments: Vec<&str> = request.uri().path().split('/').skip(1).take(4).collect();
    match segments[..] {
        // Callbacks are safe before setup, since only the wizard can start a sign-in then.
        ["health" | "openapi.json"] | ["assets", _] | ["api", "bootstrap", "status"] | ["auth", "callback", _] => {}
        ["setup", ..] | ["api", "bootstrap", "setup"] => portal.authority.require_setup_mode().await?,
        _ if !portal.authority.needs_setup().await? => {}
        _ if request.method() == Method::GET && request.headers().is_navigation() => {
            return Ok(Redirect::to("/setup").into_response());
        }
        _ => {
            let detail = format!("setup comes first: open {}, or run `wicket setup`", portal.url("/setup"));
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).of_kind("setup-required"));
        }
    }
    Ok(next.run(request).await)
}
