//! Tells OAuth clients where to get a token for this Gate (RFC 9728).

use http::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN};
use http::{HeaderValue, Method, StatusCode};
use serde_json::json;

use super::reply::{self, RESOURCE_METADATA, WELL_KNOWN_METADATA};
use crate::gate::RequestInfo;
use crate::refusal::Refusal;
use crate::upstream::Response;

/// The path of the resource whose metadata the request asks for. A Gate without an `OAuth` route has none.
#[inline]
pub fn described_path<'a>(request: &RequestInfo<'a>) -> Option<&'a str> {
    if !request.gate.takes_oauth {
        return None;
    }
    let under_prefix = || request.auth_path()?.strip_prefix(RESOURCE_METADATA);
    let path = request.path.strip_prefix(WELL_KNOWN_METADATA).or_else(under_prefix)?;
    (path.is_empty() || path.starts_with('/')).then_some(path)
}

pub fn answer(request: &RequestInfo, path: &str) -> Result<Response, Refusal> {
    let mut response = match *request.method {
        Method::GET | Method::HEAD => reply::json(StatusCode::OK, &document(request, path).ok_or(Refusal::NOT_FOUND)?),
        Method::OPTIONS => reply::empty(StatusCode::NO_CONTENT),
        _ => return Err(Refusal::MethodNotAllowed("GET")),
    };
    // It is public, and a client may run in any page.
    for name in [ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_ALLOW_HEADERS] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    Ok(response)
}

fn document(request: &RequestInfo, path: &str) -> Option<serde_json::Value> {
    let gate = request.gate;
    let known_url = gate.url_of(request.public_host, request.https, path);
    let request = RequestInfo { known_url, ..*request };
    let url = request.url().parts();
    let path = if path.is_empty() { url.path } else { path };
    let scopes = gate.policy.oauth_scopes(url, path)?;
    let mut document = json!({
        "resource": format!("{}{path}", request.origin()?),
        "authorization_servers": [gate.portal_url],
        "bearer_methods_supported": ["header"],
    });
    if !scopes.is_empty() {
        document["scopes_supported"] = json!(scopes);
    }
    Some(document)
}
