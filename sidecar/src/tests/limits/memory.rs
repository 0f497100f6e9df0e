//! The memory budget: what is refused as it fills, and what is closed when it overflows.

use std::time::Duration;

use http::Request;
use http_body_util::BodyExt;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::{SECOND, SWEEP_DELAY};
use crate::tests::harness::http1::{self, assert_closed, exchange, get, post, read_head, read_status, send};
use crate::tests::harness::http2::{self, FrameClient, GrpcCall};
use crate::tests::harness::{self, AUTHORIZATION, Harness, websocket};
use crate::util::budget::Budget;
use crate::util::footprint;

/// Room for a few dozen requests.
const SMALL_LIMIT: usize = 1_200_000;

async fn start(limit: usize) -> Harness {
    let harness = Harness::start().await;
    harness.sidecar.set_memory_limit(limit);
    harness
}

fn budget(harness: &Harness) -> &Budget {
    &harness.sidecar.server.budget
}

fn has_metric(harness: &Harness, start: &str) -> bool {
    harness.sidecar.server.metrics.encode().contains(&format!("wicket_sidecar_{start}"))
}

/// Makes requests that the application leaves unanswered, until one is refused. Gives both ends of each, and the refusal.
async fn fill(harness: &Harness, headers: &str) -> (Vec<(TcpStream, TcpStream)>, String) {
    let mut waiting = Vec::new();
    loop {
        let mut client = harness.connect().await;
        send(&mut client, &get("/", headers)).await;
        tokio::select! {
            application = harness.accept_request() => waiting.push((client, application)),
            refusal = read_head(&mut client) => return (waiting, refusal),
        }
        assert!(waiting.len() < 200, "nothing is refused");
    }
}

/// Writes until the connection is closed.
async fn flood(stream: &mut TcpStream, piece: &[u8]) {
    while stream.write_all(piece).await.is_ok() {}
}

pub async fn a_slow_application_gives_503() {
    let harness = start(SMALL_LIMIT).await;
    let (mut waiting, refusal) = fill(&harness, AUTHORIZATION).await;
    for expected in ["HTTP/1.1 503 ", "\r\nretry-after: 1\r\n", "\r\nconnection: close\r\n"] {
        assert!(refusal.contains(expected), "{refusal}");
    }
    assert!(has_metric(&harness, "refusals_total{reason=\"overloaded\"} 1\n"));
    assert!((budget(&harness).share(92)..budget(&harness).share(100)).contains(&budget(&harness).used()));
    assert_eq!(harness.status_of(&websocket::handshake("/private", AUTHORIZATION)).await, 503);

    for (client, application) in &mut waiting {
        assert_eq!(answer(client, application).await, 200);
    }
    drop(waiting);
    harness.until(|sidecar| sidecar.server.budget.used() == 0).await;
    harness.answer_all_requests();
    assert_eq!(harness.status_of(&get("/", AUTHORIZATION)).await, 200);
}

async fn answer(client: &mut TcpStream, application: &mut TcpStream) -> u16 {
    send(application, http1::OK).await;
    read_status(client).await
}

pub async fn anonymous_requests_take_no_room_from_known_callers() {
    let alone = fill(&start(SMALL_LIMIT).await, AUTHORIZATION).await.0.len();

    let mut harness = start(SMALL_LIMIT).await;
    let (mut anonymous, refusal) = fill(&harness, "").await;
    assert!(refusal.starts_with("HTTP/1.1 503 ") && anonymous.len() < alone);
    harness.advance(SECOND).await;
    assert_eq!(fill(&harness, AUTHORIZATION).await.0.len(), alone);
    assert_closed(&mut anonymous[0].0).await;
    assert!(!has_metric(&harness, "evictions_total{kind=\"known\"}"));
}

pub async fn unfinished_headers_are_evicted() {
    let mut harness = start(SMALL_LIMIT).await;
    let (mut socket, mut application) = websocket::open(&harness).await;
    let mut clients = Vec::new();
    for _ in 0..40 {
        let mut client = harness.connect().await;
        send(&mut client, &format!("GET / HTTP/1.1\r\nx: {}", "x".repeat(60_000))).await;
        clients.push(client);
        harness.sync().await;
        harness.advance(Duration::from_millis(10)).await;
    }
    assert_closed(&mut clients[0]).await;
    harness.until(|sidecar| !sidecar.server.budget.is_overflowing()).await;
    websocket::assert_relays(&mut socket, &mut application).await;
    harness.answer_all_requests();
    assert_eq!(harness.status_of(&get("/private", AUTHORIZATION)).await, 200);
}

/// The limit is below what one peer that does not read can hold, but leaves room for a quiet socket.
async fn start_with_quiet_socket() -> (Harness, TcpStream, TcpStream) {
    let harness = start(footprint::BLOCKED_WRITE).await;
    let (socket, application) = websocket::open(&harness).await;
    (harness, socket, application)
}

pub async fn a_client_that_does_not_read_is_evicted() {
    let (harness, mut socket, mut socket_application) = start_with_quiet_socket().await;
    let mut client = harness.connect().await;
    send(&mut client, &get("/private", AUTHORIZATION)).await;
    let mut application = harness.accept_request().await;
    send(&mut application, "HTTP/1.1 200 OK\r\n\r\n").await;
    flood(&mut application, &[0; 65_536]).await;
    assert!(has_metric(&harness, "evictions_total{kind=\"known\"} 1\n"));
    websocket::assert_relays(&mut socket, &mut socket_application).await;
}

pub async fn an_upload_that_is_not_read_is_evicted() {
    let (harness, mut socket, mut socket_application) = start_with_quiet_socket().await;
    let mut client = harness.connect().await;
    send(&mut client, &post("/", "content-length: 999999999999\r\n", "")).await;
    let _application = harness.accept_request().await;
    flood(&mut client, &[0; 65_536]).await;
    assert!(has_metric(&harness, "evictions_total{kind=\"anonymous\"} 1\n"));
    websocket::assert_relays(&mut socket, &mut socket_application).await;
}

pub async fn a_websocket_that_is_not_read_is_evicted() {
    let (harness, mut socket, mut socket_application) = start_with_quiet_socket().await;
    let frame = [&[0x82, 126, 0xff, 0xff][..], &[0; 0xffff]].concat();
    let (mut client, _application) = websocket::open(&harness).await;
    flood(&mut client, &frame).await;
    let (_client, mut application) = websocket::open(&harness).await;
    flood(&mut application, &frame).await;
    assert!(has_metric(&harness, "evictions_total{kind=\"known\"} 2\n"));
    websocket::assert_relays(&mut socket, &mut socket_application).await;
}

pub async fn idle_connections_are_closed_to_make_room() {
    let mut harness = start(SMALL_LIMIT).await;
    let (mut socket, mut application) = websocket::open(&harness).await;
    harness.answer_all_requests();
    let mut clients = Vec::new();
    while !has_metric(&harness, "refusals_total{reason=\"overloaded\"}") {
        let mut client = harness.connect().await;
        exchange(&mut client, &get("/", "")).await;
        clients.push(client);
    }
    harness.advance(SECOND + SWEEP_DELAY).await;
    assert_closed(&mut clients[0]).await;
    harness.until(|sidecar| sidecar.server.budget.used() <= sidecar.server.budget.share(80)).await;
    assert_eq!(harness.status_of(&get("/", "")).await, 200);
    websocket::assert_relays(&mut socket, &mut application).await;
}

#[test]
fn the_charts_limit_holds_14000_idle_websockets() {
    harness::run(async {
        let harness = start(256 << 20).await;
        let (mut socket, mut application) = websocket::open(&harness).await;
        websocket::assert_relays(&mut socket, &mut application).await;
        assert!(budget(&harness).used() * 14_000 < budget(&harness).share(92));
    });
}

#[test]
fn http2_requests_are_refused_one_by_one() {
    harness::run(async {
        let harness = start(SMALL_LIMIT).await;
        let mut client = http2::client(&harness).await;
        let mut waiting = Vec::new();
        let refusal = loop {
            let request = Request::get("http://chat.example/").body(http2::Body::default()).unwrap();
            let mut response = Box::pin(client.send_request(request));
            tokio::select! {
                application = harness.accept_request() => waiting.push((response, application)),
                refusal = &mut response => break refusal.unwrap(),
            }
        };
        assert_eq!(refusal.status(), 503);
        for (response, mut application) in waiting {
            send(&mut application, http1::OK).await;
            assert_eq!(response.await.unwrap().status(), 200);
        }
    });
}

#[test]
fn http2_data_is_charged_until_the_application_reads_it() {
    harness::run(async {
        let harness = Harness::start().await;
        let mut call = GrpcCall::start(&harness).await;
        let (size, idle) = (4 << 20, budget(&harness).used());
        call.client_sends.send(vec![0; size].into()).unwrap();
        harness.until(|sidecar| sidecar.server.budget.used() > idle + crate::http::RECEIVE_WINDOW).await;

        let mut read = 0;
        while read < size {
            read += http2::read_data(&mut call.application_gets).await.len();
        }
        call.application_answers.send(http::Response::default()).unwrap();
        call.client_gets.await.unwrap().unwrap();
        harness.until(|sidecar| sidecar.server.budget.used() < idle + 100_000).await;
    });
}

#[test]
fn an_unfinished_http2_header_block_is_charged() {
    harness::run(async {
        let harness = start(footprint::PARTIAL_HEADER_BLOCK).await;
        let mut client = FrameClient::connect(&harness).await;
        // HEADERS with `:method: GET` and no flags, on stream 1.
        client.0.write_all(b"\0\0\x01\x01\0\0\0\0\x01\x82").await.unwrap();
        tokio::io::copy(&mut client.0, &mut tokio::io::sink()).await.ok();
        assert!(has_metric(&harness, "evictions_total{kind=\"anonymous\"} 1\n"));
    });
}

#[test]
fn an_evicted_grpc_call_holds_nothing_though_the_application_never_reads() {
    harness::run(async {
        let mut harness = Harness::start().await;
        let call = GrpcCall::start(&harness).await;
        let (_application_sends, body) = http2::open_body();
        call.application_answers.send(http::Response::new(body)).unwrap();
        let _response = call.client_gets.await.unwrap().unwrap();
        let idle = budget(&harness).used();
        for _ in 0..256 {
            call.client_sends.send(vec![0; 16 << 10].into()).unwrap();
        }
        harness.until(|sidecar| sidecar.server.budget.used() > idle + crate::http::RECEIVE_WINDOW).await;

        harness.sidecar.set_memory_limit(footprint::BLOCKED_WRITE);
        harness.advance(SWEEP_DELAY).await;
        harness.until(|sidecar| sidecar.server.budget.used() == 0).await;
        assert!(call.application_gets.collect().await.is_err(), "the application is told");
    });
}

#[test]
fn http2_streams_are_charged_for_a_backlog_only_once_their_client_has_stalled() {
    harness::run(async {
        let mut harness = Harness::start().await;
        // It never grants more than the first 64 KB.
        let mut client = FrameClient::connect(&harness).await;
        let mut applications = Vec::new();
        for nth in 1..=80 {
            client.send([http2::Frame::request(nth)]).await;
            let mut application = harness.accept_request().await;
            send(&mut application, &format!("HTTP/1.1 200 OK\r\n\r\n{}", "x".repeat(1000))).await;
            while !client.read().await.is_status_200() {}
            applications.push(application);
        }
        let quiet = budget(&harness).used();
        assert!(quiet < 80 * 20_000, "{quiet}");
        for _ in 0..3 {
            harness.advance(SECOND).await;
        }
        harness.until(|sidecar| sidecar.server.budget.used() > quiet + 10 * footprint::UNREAD_RESPONSE).await;
        drop(client);
        harness.until(|sidecar| sidecar.server.budget.used() == 0).await;
    });
}
