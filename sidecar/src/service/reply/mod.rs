//! The responses that the sidecar writes itself, and the body that every response has.

#[path = "../../upstream/body.rs"]
mod body;
#[path = "../../gate/cors.rs"]
mod cors;
mod page;
#[path = "../../refusal.rs"]
mod refusal;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, StatusCode};

pub use body::{Body, BoxError, Content};
pub use cors::CorsPolicy;
pub use page::{Action, Page};
pub use refusal::Refusal;

pub type Response = http::Response<Body>;

pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(Body::new(Content::Whole(None)));
    *response.status_mut() = status;
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub fn with_body(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = empty(status).map(|_| Body::new(Content::Whole(Some(body.into()))));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub fn json(status: StatusCode, value: &serde_json::Value) -> Response {
    with_body(status, "application/json", value.to_string())
}

pub fn redirect(location: &str) -> Result<Response, Refusal> {
    let location = HeaderValue::try_from(location).map_err(|_| Refusal::Malformed("the address is not valid"))?;
    let mut response = empty(StatusCode::FOUND);
    response.headers_mut().insert(LOCATION, location);
    Ok(response)
}
