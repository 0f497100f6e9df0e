//! The application's own audit events.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{fs, io};

use http::{Method, Request, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde::Deserialize;
use serde_json::Value;
use wicket_link::Digest;
use wicket_link::protocol::ReportedEvent;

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PostedEvent {
    action: String,
    actor: Option<String>,
    target: Option<String>,
    community: Option<String>,
    address: Option<String>,
    #[serde(default)]
    metadata: BTreeMap<String, Value>,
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
    let PostedEvent { action, actor, target, community, address, metadata } =
        serde_json::from_slice(&body).map_err(|error| Refusal::Invalid(format!("the event is not valid: {error}")))?;
    if !(1..=MAX_ACTION).contains(&action.len()) {
        return Err(Refusal::Invalid(format!("action must be 1 to {MAX_ACTION} bytes long")));
    }
    let as_text = |value| if let Value::String(text) = value { text } else { value.to_string() };
    let metadata = metadata.into_iter().map(|(name, value)| (name, as_text(value))).collect();
    let event = ReportedEvent { from_application: true, action, actor, target, community, address, metadata };
    if reports.record(event) { Ok(reply::empty(StatusCode::ACCEPTED)) } else { Err(Refusal::AuditFull) }
}
