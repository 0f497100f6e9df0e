//! WebSocket handshakes. No other protocol is tunnelled, since requests inside a tunnel would escape the rules.

mod frames;
mod pipe;
mod relay;

use std::pin::pin;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::BytesMut;
use http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_PROTOCOL, UPGRADE,
};
use http::{HeaderValue, StatusCode};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use serde_json::Value;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;
use tokio_util::io::InspectReader;
use wicket_link::{CredentialKind, Selection};

use super::{Connection, LogFields, Shutdown, reply};
use crate::access::{self, BearerOwner, Caller};
use crate::gate::{Admission, Received, RequestInfo};
use crate::grants::LookupKind;
use crate::http::{Headers, TraceId, query};
use crate::refusal::Refusal;
use crate::upstream::{self, OutboundRequest, Response, ResponseHead, Socket};
use crate::util::{Io, footprint};
use relay::{Relay, reject};
#[cfg(feature = "fuzzing")]
pub use {
    frames::MAX_MESSAGE,
    pipe::{Outcome, Pipe, first_message},
};

const ACCEPT_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
/// Room for the largest first message, with the headers of its frames.
const MAX_COPIED: usize = 2 * frames::MAX_MESSAGE;

pub struct Handshake<'a> {
    pub connection: &'a Arc<Connection>,
    pub request: &'a RequestInfo<'a>,
    pub selection: &'a Selection<'a>,
    pub caller: &'a Caller,
}

impl Handshake<'_> {
    pub(super) async fn answer(
        &self,
        admission: Result<Admission, Refusal>,
        upgrade: OnUpgrade,
        log: &mut LogFields,
    ) -> Result<Response, Refusal> {
        let worker = &self.connection.worker;
        let refusal = match &admission {
            Ok(admission) => admission.would_refuse.as_deref().map(|would_refuse| &would_refuse.refusal),
            Err(refusal) => Some(refusal),
        };
        if refusal.is_some_and(Refusal::is_access_denied) && self.expects_token_in_first_message() {
            let response = self.accept()?;
            let (connection, trace) = (self.connection.clone(), self.request.trace.clone());
            let received = self.request.received.clone();
            self.spawn(upgrade, move |client| await_token(connection, received, trace, client));
            return Ok(response);
        }
        let admission = match admission {
            Ok(admission) => admission,
            // A browser cannot read a handshake's status, but can read a close code.
            Err(refusal) if refusal.is_access_denied() && self.takes_gateway_tokens() => {
                let response = self.accept()?;
                self.record_refusal(&refusal);
                self.spawn(upgrade, |client| async move { reject(client, &refusal).await });
                return Ok(response);
            }
            Err(refusal) => return Err(refusal),
        };
        log.would_refuse = worker.service.record_observed(self.request, &admission);
        let (relay, socket, mut head) = self.forward_handshake(&admission, false).await?;
        let outbound = OutboundRequest { peer: &self.connection.peer, request: self.request, admission: &admission };
        if head.response.status() != StatusCode::SWITCHING_PROTOCOLS {
            let (mut parts, mut body) = upstream::declined_upgrade(&worker.pool, &outbound, socket, head).into_parts();
            worker.service.apply_cache_rule(self.request.gate, self.selection, &mut parts.headers);
            body.end_with(relay.handle, &parts.headers, false);
            return Ok(Response::from_parts(parts, body));
        }
        self.spawn(upgrade, |client| relay.run(client, BytesMut::new(), socket));
        outbound.keep_spellings(&mut head);
        let mut response = switching_protocols();
        // The application's values share a buffer that is freed once they are sent.
        response.headers_mut().extend(head.response.into_parts().0.headers);
        Ok(response)
    }

    /// Serves the socket once hyper has handed it over, until it ends or is evicted.
    fn spawn<F>(&self, upgrade: OnUpgrade, serve: impl FnOnce(TokioIo<Upgraded>) -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send,
    {
        let activity = self.connection.activity.clone();
        self.connection.worker.spawn(async move {
            let Ok(client) = upgrade.await else { return };
            activity.on_upgrade();
            let _memory = activity.account.charge(footprint::WEBSOCKET);
            activity.until(Shutdown::Evicted, pin!(serve(TokioIo::new(client)))).await;
        });
    }

    fn takes_gateway_tokens(&self) -> bool {
        self.selection.accepts(CredentialKind::GatewayToken)
    }

    fn expects_token_in_first_message(&self) -> bool {
        self.takes_gateway_tokens()
            && self.selection.rules().all(|rule| rule.route.first_message)
            && query::token(self.request.query).is_none()
    }

    /// Passes the handshake to the application. Once `accepted`, it can agree only to what the sidecar already has.
    async fn forward_handshake(
        &self,
        admission: &Admission,
        accepted: bool,
    ) -> Result<(Relay, Socket, ResponseHead), Refusal> {
        let Self { connection, request, .. } = *self;
        connection.check_budget(admission, request.received.head.version)?;
        let (outbound, refreshes_tokens) =
            (OutboundRequest { peer: &connection.peer, request, admission }, self.takes_gateway_tokens());
        let lines = {
            let mut spellings = request.received.raw.spellings();
            // Compression would hide the messages that the sidecar answers.
            let mut lines = outbound.head(&mut spellings, |name| {
                (refreshes_tokens && name == SEC_WEBSOCKET_EXTENSIONS) || (accepted && name == SEC_WEBSOCKET_PROTOCOL)
            });
            let agreed = self.first_protocol().filter(|_| accepted && !admission.redactions.subprotocols.contains(&0));
            lines.push_joined(spellings.spell("sec-websocket-protocol"), "", agreed);
            lines.push(spellings.spell("connection"), b"Upgrade");
            lines.push(spellings.spell("upgrade"), b"websocket");
            lines
        };
        let handle = connection.worker.streams.register(request, admission.entry.clone());
        let (socket, head) = upstream::offer_upgrade(&outbound, lines, &handle).await?;
        let switches = head.response.status() == StatusCode::SWITCHING_PROTOCOLS;
        let is_websocket = switches && head.upgrades_to_websocket;
        // An ordinary response can be passed on, unless the client has already been told that the socket is open.
        if !is_websocket && (switches || accepted) {
            return Err(Refusal::BadGateway);
        }
        if switches && refreshes_tokens {
            let event = access::audit_event("websocket.opened", request, admission.entry.as_deref(), request.path);
            connection.worker.service.reports.record(event);
        }
        Ok((Relay { connection: connection.clone(), handle, address: request.address, refreshes_tokens }, socket, head))
    }

    /// Completes the handshake without the application.
    fn accept(&self) -> Result<Response, Refusal> {
        let key =
            self.request.headers.get(&SEC_WEBSOCKET_KEY).ok_or(Refusal::Malformed("Sec-WebSocket-Key is missing"))?;
        let proof =
            BASE64_STANDARD.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key.as_bytes(), ACCEPT_SUFFIX].concat()));
        let mut response = switching_protocols();
        response.headers_mut().insert(SEC_WEBSOCKET_ACCEPT, proof.try_into().expect("base64 is ASCII"));
        let protocol = self.first_protocol().and_then(|protocol| HeaderValue::from_bytes(protocol).ok());
        response.headers_mut().extend(protocol.map(|protocol| (SEC_WEBSOCKET_PROTOCOL, protocol)));
        Ok(response)
    }

    fn first_protocol(&self) -> Option<&[u8]> {
        self.request.headers.tokens(&SEC_WEBSOCKET_PROTOCOL).next()
    }

    fn record_refusal(&self, refusal: &Refusal) {
        let service = &self.connection.worker.service;
        let route = &self.selection.written().route.path;
        let mut event =
            access::audit_event("websocket.refused", self.request, self.caller.entry.as_deref().ok(), route);
        event.metadata.insert("reason".to_owned(), refusal.code().to_owned());
        service.reports.record_aggregated(event);
        service.metrics.refused(refusal.code());
    }
}

fn switching_protocols() -> Response {
    let mut response = reply::empty(StatusCode::SWITCHING_PROTOCOLS);
    response.headers_mut().clear();
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    response.headers_mut().insert(UPGRADE, HeaderValue::from_static("websocket"));
    response
}

/// Serves a socket whose first message is to bring its gateway token.
async fn await_token(connection: Arc<Connection>, received: Received, trace: TraceId, mut client: impl Io) {
    let service = &connection.worker.service;
    let is_observing = service.gate.get().is_some_and(|gate| gate.policy.is_observing());
    let Received { head, raw, target } = &received;
    let raw_bytes = raw.size() + target.as_ref().map_or(0, |target| target.size());
    let head_bytes = footprint::of_headers(&head.headers) + head.uri.query().map_or(0, str::len) + raw_bytes;
    let copy_bytes = if is_observing { MAX_COPIED } else { 0 };
    let memory = connection.peer.account.charge(footprint::FIRST_MESSAGE + head_bytes + copy_bytes);
    // Under `Observe`, a first message that is not meant for Wicket goes on to the application as it came.
    let (mut input, mut copy) = (BytesMut::new(), BytesMut::new());
    let reading = async {
        if !is_observing {
            return pipe::first_message(&mut client, &mut input).await;
        }
        let mut copying = InspectReader::new((&mut client).take(MAX_COPIED as u64), |bytes| copy.extend(bytes));
        pipe::first_message(&mut copying, &mut input).await
    };
    let message = timeout(service.first_message_timeout, reading).await.ok().flatten();
    let opened = Box::pin(open_with(message, &connection, &received, &trace)).await;
    // The headers hold on to the connection's whole read buffer.
    drop((received, memory));
    match opened {
        Ok(Opened { relay, socket, had_credential }) => {
            let unsent = if is_observing && !had_credential {
                copy
            } else {
                drop(copy);
                input
            };
            relay.run(client, unsent, socket).await;
        }
        Err(refusal) => reject(client, &refusal).await,
    }
}

struct Opened {
    relay: Relay,
    socket: Socket,
    /// Whether the first message held one of Wicket's credentials, valid or not.
    had_credential: bool,
}

async fn open_with(
    message: Option<Vec<u8>>,
    connection: &Arc<Connection>,
    received: &Received,
    trace: &TraceId,
) -> Result<Opened, Refusal> {
    let service = &connection.worker.service;
    let gate = service.gate.get().ok_or(Refusal::GateClosed)?;
    let request = RequestInfo::new(&gate, received, Headers::of(&received.head.headers), &connection.peer, trace)?;
    let selection = request.select()?;
    let message: Value = message.and_then(|text| serde_json::from_slice(&text).ok()).unwrap_or_default();
    let token = message["auth"]["token"].as_str().filter(|_| message["type"] == "connect");
    let entry = match token {
        Some(token) => service.access.resolve_token(&gate, token, LookupKind::Required(request.address)).await,
        None => Err(Refusal::Malformed(r#"the first message must be {"type":"connect","auth":{"token":"..."}}"#)),
    };
    let had_credential = token.is_some_and(|token| service.access.is_issued_by_wicket(&gate, token.as_bytes(), &entry));
    let entry = entry.and_then(|entry| access::require_kind(entry, CredentialKind::GatewayToken));
    let bearer = if gate.policy.is_observing() { BearerOwner::Unchecked } else { BearerOwner::Wicket };
    let caller = Caller { entry, by_cookie: false, bearer };
    let handshake = Handshake { connection, request: &request, selection: &selection, caller: &caller };
    let mut admission =
        service.access.admit(&request, &selection, &caller).inspect_err(|refusal| handshake.record_refusal(refusal))?;
    service.access.redact(&request, caller.bearer, &mut admission).await;
    // The handshake was logged before there was anything to decide on.
    if let Some(would_refuse) = service.record_observed(&request, &admission) {
        let member = caller.entry.as_ref().ok().map(|entry| entry.principal.member.name.as_str());
        let (path, address, trace_id) = (request.path, request.address, trace.as_str());
        tracing::info!(target: "access", method = "GET", path, status = 101, would_refuse, member, %address, trace_id);
    }
    let (relay, socket, _) = handshake.forward_handshake(&admission, true).await?;
    Ok(Opened { relay, socket, had_credential })
}
