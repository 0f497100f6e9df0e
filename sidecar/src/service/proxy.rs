//! One request, from its headers to its response.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::header::CONNECTION;
use http::{HeaderValue, StatusCode};
use http_body::Body as _;
use hyper::upgrade::OnUpgrade;

use super::connection::{Connection, InFlight, InFlightBody};
use super::forward::{forward, open_stream};
use super::{LogFields, auth, forward_auth, reply, resource_metadata, tools, websocket};
use crate::access::{self, BearerOwner};
use crate::gate::{Program, Received, RequestInfo};
use crate::http::{Headers, RequestBody, X_TRACE_ID, trace_header};
use crate::refusal::Refusal;
use crate::upstream::Response;
use crate::util::budget::Priority;
use crate::util::{clock, recycle};

/// A request that has just arrived.
pub struct Exchange {
    pub in_flight: InFlight,
    pub received: Received,
    pub body: RequestBody,
    pub upgrade: Option<OnUpgrade>,
}

/// Not an `async fn`, which would copy its arguments and keep room for both copies.
#[inline]
pub fn answer(exchange: Exchange) -> impl Future<Output = Result<http::Response<InFlightBody>, Infallible>> {
    let Exchange { in_flight, received, body, upgrade } = exchange;
    async move {
        let started = clock::now();
        let connection = in_flight.connection();
        let service = &connection.worker.service;
        let (head, has_body) = (&received.head, !body.is_end_stream());
        let headers = Headers::of(&head.headers);
        let (trace, gate) = (headers.trace_id(), service.gate.get());

        let (mut log, mut address) = (LogFields::default(), connection.peer.address);
        let request = match &gate {
            Some(gate) => RequestInfo::new(gate, &received, headers, &connection.peer, &trace),
            None => Err(Refusal::GateClosed),
        };
        let outcome = match &request {
            Ok(request) => {
                address = request.address;
                route(connection, request, body, upgrade, &mut log).await
            }
            Err(refusal) => Err(refusal.clone()),
        };
        if log.caller.is_none() {
            connection.set_priority(Priority::Anonymous, head.version);
        }
        if let (Ok(request), Err(refusal)) = (&request, &outcome)
            && let Some(program) = Program::of_refused(headers, request.address_source, refusal)
        {
            request.gate.refused_programs.record(program);
        }
        let refused = outcome.as_ref().err().map(Refusal::code);
        let mut response = outcome.unwrap_or_else(|refusal| {
            let (gate, request, caller) = (gate.as_deref(), request.as_ref().ok(), log.caller.as_deref());
            let recipient = reply::Recipient { head, gate, request, caller, trace: &trace };
            match &log.message_id {
                Some(id) => reply::refuse_message(&refusal, id, &recipient),
                None if service.forward_auth => forward_auth::refuse(&refusal, &recipient, log.challenges.as_deref()),
                None => reply::refuse(&refusal, &recipient),
            }
        });
        if let Some(cors) = gate.as_ref().and_then(|gate| gate.cors.as_ref())
            && !request.as_ref().is_ok_and(|request| resource_metadata::described_path(request).is_some())
        {
            cors.decorate(headers, response.headers_mut());
        }

        let seconds = clock::now().duration_since(started).as_secs_f64();
        connection.worker.durations.observe(seconds);
        service.metrics.answered(response.status());
        refused.inspect(|reason| service.metrics.refused(reason));
        if service.access_log || log.would_refuse.is_some() {
            // Never the query, which may hold a token or a sign-in code.
            tracing::info!(
                target: "access",
                method = head.method.as_str(),
                path = received.path_and_query().0,
                status = response.status().as_u16(),
                refused,
                would_refuse = log.would_refuse,
                member = log.caller.as_ref().map(|entry| entry.principal.member.name.as_str()),
                %address,
                seconds,
                trace_id = trace.as_str(),
            );
        }
        response.headers_mut().insert(&X_TRACE_ID, trace_header(&trace));
        if response.body().is_buffered() && !response.status().is_informational() {
            // The rest of the body will not be read, so the client must not count on the connection.
            if has_body && connection.peer.is_sending_body.load(Relaxed) {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            } else if headers.has_token(&CONNECTION, "close") {
                connection.is_last_response.store(true, Relaxed);
            }
        }
        recycle::return_headers(received.head.headers);
        Ok(response.map(|body| in_flight.until_end_of(body)))
    }
}

/// The rarer branches are boxed, since a future is as large as its largest branch.
async fn route(
    connection: &Arc<Connection>,
    request: &RequestInfo<'_>,
    body: RequestBody,
    upgrade: Option<OnUpgrade>,
    log: &mut LogFields,
) -> Result<Response, Refusal> {
    let service = &connection.worker.service;
    let endpoint = request.auth_path().and_then(auth::Endpoint::at);
    if let Some(path) = resource_metadata::described_path(request) {
        return resource_metadata::answer(request, path);
    }
    if service.forward_auth && endpoint.is_none() {
        return Box::pin(forward_auth::check(service, request, log)).await;
    }
    if request.gate.rules.health_path.as_deref() == Some(request.path) {
        return Ok(health(Box::pin(service.readiness.is_ready(request.gate.rules.port)).await));
    }
    if let Some(cors) = &request.gate.cors
        && let Some(headers) = cors.preflight(request.method, request.headers)
    {
        return match headers {
            Ok(headers) => Ok(reply::with_headers(StatusCode::NO_CONTENT, headers)),
            Err(refusal) => Box::pin(refuse_or_observe(connection, request, body, refusal, log)).await,
        };
    }
    if let Some(endpoint) = endpoint {
        return Box::pin(service.auth.answer(endpoint, request, &mut log.caller)).await;
    }
    let selection = match request.select() {
        Ok(selection) => selection,
        Err(error) => return Box::pin(refuse_or_observe(connection, request, body, error.into(), log)).await,
    };
    if selection.is_not_found() && !request.gate.policy.is_observing() {
        return Err(Refusal::NOT_FOUND);
    }
    let caller = service.access.identify_on_route(request, &selection).await;
    log.caller = caller.entry.as_ref().ok().cloned();
    let mut admission = service.access.admit(request, &selection, &caller);
    if let Ok(admission) = &mut admission {
        service.access.redact(request, caller.bearer, admission).await;
    }
    if let Some(upgrade) = upgrade.filter(|_| request.is_websocket()) {
        let handshake = websocket::Handshake { connection, request, selection: &selection, caller: &caller };
        return Box::pin(handshake.answer(admission, upgrade, log)).await;
    }
    let mut admission = match admission {
        Err(refusal) if auth::should_redirect_to_sign_in(request, &selection, &refusal) => {
            service.metrics.refused(refusal.code());
            return Box::pin(service.auth.redirect_to_sign_in(request, auth::Path::MaybeStripped)).await;
        }
        Err(refusal) if auth::may_offer_access(request, &selection, &caller) => {
            return Err(Box::pin(service.auth.offer_access(request, &caller, refusal)).await);
        }
        admission => admission?,
    };
    let mut response = if request.gate.has_mcp_routes && selection.has_tools() && admission.would_refuse.is_none() {
        let call = tools::Call { connection, request, selection: &selection, caller: &caller };
        Box::pin(call.forward(&mut admission, body, log)).await?
    } else {
        log.would_refuse = service.record_observed(request, &admission);
        forward(connection, request, &admission, body, open_stream(connection, request, &admission)?).await?
    };
    service.apply_cache_rule(request.gate, &selection, response.headers_mut());
    if let Some(entry) = admission.entry.as_ref().filter(|_| caller.by_cookie) {
        auth::renew_cookie(request, entry, response.headers_mut());
    }
    Ok(response)
}

fn health(is_ready: bool) -> Response {
    match is_ready {
        true => reply::with_body(StatusCode::OK, "text/plain", "ok\n"),
        false => reply::with_body(StatusCode::SERVICE_UNAVAILABLE, "text/plain", "not ready\n"),
    }
}

/// For a request that was refused before it had a route.
async fn refuse_or_observe(
    connection: &Connection,
    request: &RequestInfo<'_>,
    body: RequestBody,
    refusal: Refusal,
    log: &mut LogFields,
) -> Result<Response, Refusal> {
    let service = &connection.worker.service;
    let mut admission = access::admit_unrouted(request, refusal)?;
    service.access.redact(request, BearerOwner::Unchecked, &mut admission).await;
    log.would_refuse = service.record_observed(request, &admission);
    forward(connection, request, &admission, body, open_stream(connection, request, &admission)?).await
}
