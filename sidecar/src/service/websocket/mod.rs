//! WebSocket handshakes. No other protocol is tunnelled, since requests inside a tunnel would escape the rules.

mod frames;
mod pipe;
mod relay;

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::BytesMut;
use http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_PROTOCOL, UPGRADE,
};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use serde_json::Value;
use tokio::time::timeout;
use wicket_link::{CredentialKind, Selection};

use crate::access::{self, Admission, Bearer, Caller};
use crate::grants::Asker;
use crate::proxy::Outbound;
use crate::reply::{self, Refusal, Response};
use crate::request::{Call, Headers, TraceId, query};
use crate::server::Connection;
use crate::upstream::{self, Head, Socket};
use crate::{Io, clock, secret};
use relay::{Relay, turn_away};

const ACCEPT_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

pub struct Handshake<'a> {
    pub connection: &'a Arc<Connection>,
    pub call: &'a Call<'a>,
    pub head: &'a Parts,
    pub selection: &'a Selection<'a>,
    pub caller: &'a Caller,
}

impl Handshake<'_> {
    pub async fn answer(&self, admission: Result<Admission, Refusal>, upgrade: OnUpgrade) -> Result<Response, Refusal> {
        let worker = &self.connection.worker;
        let client = async { upgrade.await.ok().map(TokioIo::new) };
        let admission = match admission {
            Ok(admission) => admission,
            // A browser cannot read a handshake's status, but can read a close code.
            Err(refusal) if refusal.is_about_access() && self.takes_gateway_tokens() => {
                let response = self.accept()?;
                if self.selection.rules().all(|rule| rule.route.first_message)
                    && query::token(self.call.query).is_none()
                {
                    let (connection, head, trace) =
                        (self.connection.clone(), self.head.clone(), self.call.trace.clone());
                    worker.spawn(async move {
                        let Some(client) = client.await else { return };
                        await_token(connection, head, trace, client).await;
                    });
                } else {
                    self.refused(&refusal);
                    worker.spawn(async move {
                        let Some(client) = client.await else { return };
                        turn_away(client, &refusal).await;
                    });
                }
                return Ok(response);
            }
            Err(refusal) => return Err(refusal),
        };
        let (relay, socket, head) = self.offer(&admission, false).await?;
        if head.response.status() != StatusCode::SWITCHING_PROTOCOLS {
            let outbound = Outbound { connection: self.connection, call: self.call, admission: &admission };
            let (parts, mut body) = upstream::declined_upgrade(&worker.pool, &outbound, socket, head).into_parts();
            body.hold(relay.hold, &parts.headers, false);
            return Ok(Response::from_parts(parts, body));
        }
        worker.spawn(async move {
            let Some(client) = client.await else { return };
            relay.run(client, BytesMut::new(), socket).await;
        });
        let mut response = switching();
        // The application's values share a buffer that is freed once they are sent.
        response.headers_mut().extend(head.response.into_parts().0.headers);
        Ok(response)
    }

    fn takes_gateway_tokens(&self) -> bool {
        self.selection.accepts(CredentialKind::GatewayToken)
    }

    /// Passes the handshake to the application. Once `accepted`, it can agree only to what the sidecar already has.
    async fn offer(&self, admission: &Admission, accepted: bool) -> Result<(Relay, Socket, Head), Refusal> {
        let Self { connection, call, .. } = *self;
        let (outbound, refreshes_tokens) = (Outbound { connection, call, admission }, self.takes_gateway_tokens());
        // Compression would hide the messages that the sidecar answers.
        let mut fields = outbound.head(|name| {
            (refreshes_tokens && name == SEC_WEBSOCKET_EXTENSIONS) || (accepted && name == SEC_WEBSOCKET_PROTOCOL)
        });
        let agreed = self.first_protocol().filter(|_| accepted && !admission.withheld.subprotocols.contains(&0));
        fields.push_joined(SEC_WEBSOCKET_PROTOCOL.as_str(), "", agreed);
        fields.push("connection", b"Upgrade");
        fields.push("upgrade", b"websocket");
        let hold = connection.worker.streams.hold(call.gate.clone(), call.method, call.path, admission.entry.clone());
        let (socket, head) = upstream::offer_upgrade(&outbound, fields, &hold).await?;
        let switches = head.response.status() == StatusCode::SWITCHING_PROTOCOLS;
        if (switches || accepted) && !(switches && head.upgrades_to_websocket) {
            return Err(Refusal::BadGateway);
        }
        if switches && refreshes_tokens {
            connection.worker.shared.audit(access::event(
                "websocket.opened",
                call,
                admission.entry.as_deref(),
                call.path,
            ));
        }
        Ok((Relay { connection: connection.clone(), hold, address: call.address, refreshes_tokens }, socket, head))
    }

    /// Completes the handshake without the application.
    fn accept(&self) -> Result<Response, Refusal> {
        let key =
            self.call.headers.get(&SEC_WEBSOCKET_KEY).ok_or(Refusal::Malformed("Sec-WebSocket-Key is missing"))?;
        let proof =
            BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key.as_bytes(), ACCEPT_SUFFIX].concat()));
        let mut response = switching();
        response.headers_mut().insert(SEC_WEBSOCKET_ACCEPT, proof.try_into().expect("base64 is ASCII"));
        let protocol = self.first_protocol().and_then(|protocol| HeaderValue::from_bytes(protocol).ok());
        response.headers_mut().extend(protocol.map(|protocol| (SEC_WEBSOCKET_PROTOCOL, protocol)));
        Ok(response)
    }

    fn first_protocol(&self) -> Option<&[u8]> {
        self.call.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).next()
    }

    fn refused(&self, refusal: &Refusal) {
        let shared = &self.connection.worker.shared;
        let route = &self.selection.written().route.path;
        let mut event = access::event("websocket.refused", self.call, self.caller.entry.as_deref().ok(), route);
        event.metadata.insert("reason".to_owned(), refusal.code().to_owned());
        shared.reports.summarise(event);
        shared.metrics.refused(refusal.code());
    }
}

fn switching() -> Response {
    let mut response = reply::empty(StatusCode::SWITCHING_PROTOCOLS);
    response.headers_mut().clear();
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    response.headers_mut().insert(UPGRADE, HeaderValue::from_static("websocket"));
    response
}

/// Serves a socket whose first message is to bring its gateway token.
async fn await_token(connection: Arc<Connection>, head: Parts, trace: TraceId, mut client: impl Io) {
    let mut input = BytesMut::new();
    let patience = connection.worker.shared.options.header_timeout;
    let message = timeout(patience, pipe::first_message(&mut client, &mut input)).await.ok().flatten();
    let opened = Box::pin(open_with(message, &connection, &head, &trace)).await;
    // The headers hold on to the connection's whole read buffer.
    drop(head);
    match opened {
        Ok((relay, socket)) => relay.run(client, input, socket).await,
        Err(refusal) => turn_away(client, &refusal).await,
    }
}

async fn open_with(
    message: Option<Vec<u8>>,
    connection: &Arc<Connection>,
    head: &Parts,
    trace: &TraceId,
) -> Result<(Relay, Socket), Refusal> {
    let shared = &connection.worker.shared;
    let gate = shared.gate.load_full().ok_or(Refusal::Closed)?;
    let call = Call::new(&gate, head, Headers::of(&head.headers), connection, trace)?;
    let selection = gate.policy.select(call.method.as_str(), call.path)?;
    let message: Value = message.and_then(|text| serde_json::from_slice(&text).ok()).unwrap_or_default();
    let entry = match message["auth"]["token"].as_str().filter(|_| message["type"] == "connect") {
        Some(token) => {
            shared
                .grant(&gate, secret::digest(token.as_bytes()), Asker::Caller(call.address), clock::unix_seconds())
                .await
        }
        None => Err(Refusal::Malformed(r#"the first message must be {"type":"connect","auth":{"token":"..."}}"#)),
    };
    let entry = entry.and_then(|entry| access::of_kind(entry, CredentialKind::GatewayToken));
    let caller = Caller { entry, by_cookie: false, bearer: Bearer::Wickets };
    let handshake = Handshake { connection, call: &call, head, selection: &selection, caller: &caller };
    let mut admission = shared.admit(&call, &selection, &caller).inspect_err(|refusal| handshake.refused(refusal))?;
    shared.screen(&call, caller.bearer, &mut admission).await;
    let (relay, socket, _) = handshake.offer(&admission, true).await?;
    Ok((relay, socket))
}
