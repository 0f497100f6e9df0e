//! One request, from its headers to its response.

#[path = "../upstream/outbound.rs"]
mod outbound;

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use http::Request;
use http::header::CONNECTION;
use http::request::Parts;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;

pub use outbound::Outbound;

use crate::access::{Admission, Needs};
use crate::grants::Entry;
use crate::reply::{Refusal, Response};
use crate::request::{self, Call, Headers, TraceId, X_TRACE_ID};
use crate::server::{Busy, Connection};
use crate::{auth, forward_auth, spare, upstream, websocket};

/// Who called, for the access log, once that is known.
pub type Seen = Option<Arc<Entry>>;

pub async fn answer(busy: Busy, request: Request<Incoming>) -> Result<Response, Infallible> {
    let started = Instant::now();
    let connection = busy.connection();
    let shared = &connection.worker.shared;
    let (mut head, body) = request.into_parts();
    let upgrade = head.extensions.remove::<OnUpgrade>();
    let headers = Headers::of(&head.headers);
    let (trace, gate) = (TraceId::of(headers), shared.gate.load_full());

    let (mut seen, mut address) = (None, connection.peer);
    let outcome =
        match gate.as_ref().ok_or(Refusal::Closed).and_then(|gate| Call::new(gate, &head, headers, connection, &trace))
        {
            Ok(call) => {
                address = call.address;
                route(connection, &call, &head, body, upgrade, &mut seen).await
            }
            Err(refusal) => Err(refusal),
        };
    let refused = outcome.as_ref().err().map(Refusal::code);
    let respond = if shared.options.forward_auth { forward_auth::refuse } else { Refusal::respond };
    let mut response = outcome.unwrap_or_else(|refusal| respond(&refusal, &head, gate.as_deref(), &trace));
    if let Some(cors) = gate.as_ref().and_then(|gate| gate.cors.as_ref()) {
        cors.decorate(headers, response.headers_mut());
    }

    let seconds = started.elapsed().as_secs_f64();
    connection.worker.durations.observe(seconds);
    shared.metrics.answered(response.status());
    refused.inspect(|reason| shared.metrics.refused(reason));
    if shared.options.access_log {
        // Never the query, which may hold a token or a sign-in code.
        tracing::info!(
            target: "access",
            method = head.method.as_str(),
            path = head.uri.path(),
            status = response.status().as_u16(),
            refused,
            member = seen.as_ref().map(|entry| entry.holder.member.name.as_str()),
            %address,
            seconds,
            trace_id = trace.as_str(),
        );
    }
    response.headers_mut().insert(&X_TRACE_ID, trace.to_header());
    if headers.has_token(&CONNECTION, "close") && response.body().is_whole() && !response.status().is_informational() {
        connection.is_ending.store(true, Relaxed);
    }
    spare::leave_headers(head.headers);
    response.body_mut().occupy(busy);
    Ok(response)
}

/// The rarer ways are boxed, since a future is as large as its largest branch.
async fn route(
    connection: &Arc<Connection>,
    call: &Call<'_>,
    head: &Parts,
    body: Incoming,
    upgrade: Option<OnUpgrade>,
    seen: &mut Seen,
) -> Result<Response, Refusal> {
    let shared = &connection.worker.shared;
    let endpoint = call.auth_path().and_then(auth::Endpoint::at);
    if shared.options.forward_auth && endpoint.is_none() {
        return Box::pin(forward_auth::check(shared, call, seen)).await;
    }
    if let Some(answer) = call.gate.cors.as_ref().and_then(|cors| cors.preflight(call)) {
        return answer;
    }
    if let Some(endpoint) = endpoint {
        return Box::pin(endpoint.answer(shared, call, seen)).await;
    }
    let selection = call.gate.policy.select(call.method.as_str(), call.path)?;
    if selection.is_not_found() {
        return Err(Refusal::NOT_FOUND);
    }
    let caller = shared.identify(call, Needs::of(&selection)).await;
    *seen = caller.entry.as_ref().ok().cloned();
    let mut admission = shared.admit(call, &selection, &caller);
    if let Ok(admission) = &mut admission {
        shared.screen(call, caller.bearer, admission).await;
    }
    if let Some(upgrade) = upgrade.filter(|_| call.is_websocket()) {
        let handshake = websocket::Handshake { connection, call, head, selection: &selection, caller: &caller };
        return Box::pin(handshake.answer(admission, upgrade)).await;
    }
    let admission = match admission {
        Err(refusal) if auth::sign_in_helps(call, &selection, &refusal) => {
            shared.metrics.refused(refusal.code());
            return auth::send_to_sign_in(call);
        }
        admission => admission?,
    };
    let mut response = forward(connection, call, head, &admission, body).await?;
    if let Some(entry) = admission.entry.as_ref().filter(|_| caller.by_cookie) {
        auth::renew_cookie(call, entry, response.headers_mut());
    }
    Ok(response)
}

async fn forward(
    connection: &Connection,
    call: &Call<'_>,
    head: &Parts,
    admission: &Admission,
    body: Incoming,
) -> Result<Response, Refusal> {
    let worker = &connection.worker;
    let hold = worker.streams.hold(call.gate.clone(), call.method, call.path, admission.entry.clone());
    let (outbound, grpc) = (Outbound { connection, call, admission }, request::is_grpc(head));
    let response = if grpc {
        Box::pin(upstream::call_grpc(&worker.pool, &outbound, body, &hold)).await?
    } else {
        upstream::exchange(&worker.pool, &outbound, body, &hold).await?
    };
    let (parts, mut body) = response.into_parts();
    body.hold(hold, &parts.headers, grpc);
    Ok(Response::from_parts(parts, body))
}
