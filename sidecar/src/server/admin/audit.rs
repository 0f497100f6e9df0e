//! The application's own audit events.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, io};

use http::{Method, Request, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use wicket_link::{ApplicationEvent, Digest};

use crate::http::Headers;
use crate::link::Reports;
use crate::refusal::Refusal;
use crate::service::reply;
use crate::upstream::Response;
use crate::util::secret;

const MAX_EVENT_BYTES: usize = 8192;
const MAX_ACTION: usize = 100;

/// Tells the pod's own containers from anyone else who can reach the admin port.
pub struct AuditKey(Digest);

impl AuditKey {
    /// Keeps the key of an earlier run, which the application may have read already.
    pub fn create(file: &Path) -> io::Result<Self> {
        let existing = fs::read(file).ok().filter(|key| secret::is_generated(key));
        let key = match existing {
            Some(key) => key,
            None => {
                let key = secret::generate().into_bytes();
                fs::write(file, &key)?;
                // The application runs as another user.
                fs::set_permissions(file, fs::Permissions::from_mode(0o644))?;
                key
            }
        };
        Ok(Self(secret::digest(&key)))
    }
}

pub async fn post(reports: &Reports, key: &AuditKey, request: Request<Incoming>) -> Result<Response, Refusal> {
    if request.method() != Method::POST {
        return Err(Refusal::MethodNotAllowed("POST"));
    }
    let token = Headers::of(request.headers()).bearer().ok_or(Refusal::ANONYMOUS)?;
    if secret::digest(token) != key.0 {
        return Err(Refusal::InvalidCredential);
    }
    let body = Limited::new(request.into_body(), MAX_EVENT_BYTES).collect().await;
    let body = body.map_err(|_| Refusal::BodyTooLarge(MAX_EVENT_BYTES))?.to_bytes();
    let invalid = |problem: String| Refusal::Invalid(format!("the event is not valid: {problem}"));
    let event: ApplicationEvent = serde_json::from_slice(&body).map_err(|error| invalid(error.to_string()))?;
    if let Some(name) = event.unknown_field() {
        return Err(invalid(format!("unknown field `{name}`: put it in metadata")));
    }
    if !(1..=MAX_ACTION).contains(&event.action.len()) {
        return Err(Refusal::Invalid(format!("action must be 1 to {MAX_ACTION} bytes long")));
    }
    if reports.record(event.into()) { Ok(reply::empty(StatusCode::ACCEPTED)) } else { Err(Refusal::AuditFull) }
}
