//! The responses that the sidecar writes itself.

mod challenge;
mod page;
mod recipient;
mod refusal;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, StatusCode};

pub use challenge::{RESOURCE_METADATA, WELL_KNOWN_METADATA, challenges};
pub use page::{Action, Page};
pub use recipient::Recipient;
pub use refusal::{problem, refuse, refuse_in_http, refuse_message};

use crate::refusal::Refusal;
use crate::upstream::{Body, Content, Response};

pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(Body::new(Content::Buffered(None)));
    *response.status_mut() = status;
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub fn with_body(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = empty(status).map(|_| Body::new(Content::Buffered(Some(body.into()))));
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

/// With these headers and no others.
pub fn with_headers(status: StatusCode, headers: HeaderMap) -> Response {
    let mut response = Response::new(Body::new(Content::Buffered(None)));
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}
