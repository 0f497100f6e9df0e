//! Extractors whose refusals are problem documents that name the field.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use serde::de::DeserializeOwned;

use crate::problem::{Problem, Result};

/// A JSON or form body. An empty one has no fields.
pub(crate) struct Body<T>(pub T);

pub(crate) struct Query<T>(pub T);

pub(crate) struct Path<T>(pub T);

fn is_json(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json"))
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let declared_json = is_json(request.headers());
        let bytes = Bytes::from_request(request, state).await.map_err(|refusal| match refusal.status() {
            status @ StatusCode::PAYLOAD_TOO_LARGE => {
                Problem::new(status, format!("a body may have {} bytes", crate::MAX_BODY_BYTES))
            }
            status => Problem::new(status, refusal.body_text()),
        })?;
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        // The content is checked as well as its type, since `curl -d '{…}'` labels JSON as a form.
        let holds_json = bytes.trim_ascii_start().starts_with(b"{") || (declared_json && !bytes.is_empty());
        let value = if holds_json { from_json(bytes)? } else { from_form(bytes)? };
        Ok(Self(value))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        from_form(parts.uri.query().unwrap_or_default().as_bytes()).map(Self)
    }
}

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|refusal| Problem::new(refusal.status(), refusal.body_text()))
    }
}

fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let value: serde_json::Value = serde_json::from_slice(bytes)
        .map_err(|error| Problem::new(StatusCode::BAD_REQUEST, format!("the body is not JSON: {error}")))?;
    if !value.is_object() {
        return Err(invalid("the body must be a JSON object"));
    }
    serde_path_to_error::deserialize(value).map_err(invalid)
}

/// An empty field counts as absent, as both OAuth and a browser's blank input mean it.
fn from_form<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let filled: Vec<&[u8]> = bytes.split(|byte| *byte == b'&').filter(|pair| !is_blank(pair)).collect();
    let filled = filled.join(&b'&');
    serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(&filled)))
        .map_err(invalid)
}

fn is_blank(pair: &[u8]) -> bool {
    pair.iter().position(|byte| *byte == b'=').is_none_or(|equals| equals + 1 == pair.len())
}

fn invalid(error: impl ToString) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, error.to_string())
}
