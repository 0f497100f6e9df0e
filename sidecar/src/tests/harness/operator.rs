//! An operator that is always healthy, answers at once, and grants every credential.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{Request, Response};
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use wicket_link::protocol::{Event, Finding, HEARTBEAT_SECONDS, LOOKUPS, Lookups, WATCH};
use wicket_link::{CredentialKind, Digest, Grant};

use crate::Operator;
use crate::tests::operator::{config, grant};
use crate::util::secret;

/// The one credential that is a gateway token. Every other is an API token.
pub const GATEWAY_TOKEN: &str = "gateway-token";

type Body = UnsyncBoxBody<Bytes, Infallible>;

pub fn start(rules: Value) -> Operator {
    Operator::new("token", move || {
        let (near, far) = tokio::io::duplex(1 << 16);
        let rules = rules.clone();
        let service = service_fn(move |request| answer(rules.clone(), request));
        tokio::spawn(http2::Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(far), service));
        std::future::ready(Ok(near))
    })
}

async fn answer(rules: Value, request: Request<Incoming>) -> hyper::Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let reply = match head.uri.path() {
        WATCH => return Ok(Response::new(events(rules))),
        LOOKUPS => {
            let Lookups { digests } = serde_json::from_slice(&body).unwrap();
            let findings = digests.into_iter().map(|digest| Finding::Granted(typical_grant(digest).into()));
            serde_json::to_string(&findings.collect::<Vec<_>>()).unwrap()
        }
        _ => "null".to_owned(),
    };
    Ok(Response::new(Full::from(reply).boxed_unsync()))
}

fn events(rules: Value) -> Body {
    let mut config = config();
    config["rules"] = rules;
    let heartbeat = json!(Event::Heartbeat { cursor: "0".to_owned() });
    let opening = stream::iter([config, heartbeat.clone()]);
    let heartbeats = stream::repeat(heartbeat).then(|heartbeat| async {
        tokio::time::sleep(Duration::from_secs(HEARTBEAT_SECONDS)).await;
        heartbeat
    });
    let lines = opening.chain(heartbeats).map(|event| Ok(Frame::data(format!("{event}\n").into())));
    StreamBody::new(lines).boxed_unsync()
}

/// With a full set of identity headers, since their size decides how many grants the cache holds.
fn typical_grant(digest: Digest) -> Grant {
    let id = "0b0e7a52-6f0d-4c58-9a3e-5d1f2c7b8e94";
    let headers = [
        ("x-user-id", id),
        ("x-user-name", "alice.liddell"),
        ("x-user-display-name", "Alice Liddell"),
        ("x-user-email", "alice.liddell@example.com"),
        ("x-user-role", "member"),
        ("x-user-groups", "engineering,on-call"),
        ("x-community-id", id),
        ("x-community-name", "engineering"),
    ];
    let is_gateway_token = digest == secret::digest(GATEWAY_TOKEN.as_bytes());
    let mut grant = grant(0);
    grant.credential = digest.to_string()[..id.len()].to_owned();
    grant.kind = if is_gateway_token { CredentialKind::GatewayToken } else { CredentialKind::Token };
    grant.member.groups = vec!["engineering".to_owned(), "on-call".to_owned()];
    grant.headers = headers.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
    grant
}
