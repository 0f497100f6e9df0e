//! The limits on a WebSocket's first message, and the absence of any on an open stream.

use std::time::Duration;

use http::Response;
use serde_json::json;
use tokio::net::TcpStream;

use super::{MILLISECOND, SECOND};
use crate::tests::harness::http1::{exchange, get, read_status, read_until, send};
use crate::tests::harness::http2::{self, GrpcCall};
use crate::tests::harness::{self, AUTHORIZATION, GATEWAY_TOKEN, Harness, websocket};

/// The longest is 11 minutes.
const LONGER_THAN_EVERY_LIMIT: Duration = Duration::from_secs(30 * 60);

async fn open_without_token(harness: &Harness) -> TcpStream {
    let mut client = harness.connect().await;
    assert_eq!(exchange(&mut client, &websocket::handshake("/socket", "")).await, 101);
    client
}

async fn send_token(client: &mut TcpStream, bytes: usize) {
    let message = json!({"type": "connect", "auth": {"token": GATEWAY_TOKEN}}).to_string();
    websocket::send_from_client(client, &format!("{message:bytes$}")).await;
}

pub async fn a_first_message_may_have_8192_bytes() {
    let harness = Harness::start().await;
    let mut client = open_without_token(&harness).await;
    send_token(&mut client, 8192).await;
    websocket::assert_relays(&mut client, &mut websocket::accept(&harness).await).await;

    let mut client = open_without_token(&harness).await;
    send_token(&mut client, 8193).await;
    assert_eq!(websocket::read_close_code(&mut client).await, 1008);
}

pub async fn a_first_message_may_take_10_seconds() {
    let mut harness = Harness::start().await;
    let (mut in_time, mut late) = (open_without_token(&harness).await, open_without_token(&harness).await);
    harness.advance(10 * SECOND - MILLISECOND).await;
    send_token(&mut in_time, 100).await;
    let mut application = websocket::accept(&harness).await;
    harness.advance(2 * MILLISECOND).await;
    assert_eq!(websocket::read_close_code(&mut late).await, 1008);
    websocket::assert_relays(&mut in_time, &mut application).await;
}

#[test]
fn a_silent_event_stream_outlives_every_time_limit() {
    harness::run(async {
        let mut harness = Harness::start().await;
        let mut client = harness.connect().await;
        send(&mut client, &get("/private", AUTHORIZATION)).await;
        let mut application = harness.accept_request().await;
        send(&mut application, "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\n").await;
        assert_eq!(read_status(&mut client).await, 200);

        harness.advance(LONGER_THAN_EVERY_LIMIT).await;
        send(&mut application, "data: late\n\n").await;
        assert_eq!(read_until(&mut client, "\n\n").await, "C\r\ndata: late\n\n");
    });
}

#[test]
fn a_silent_websocket_outlives_every_time_limit() {
    harness::run(async {
        let mut harness = Harness::start().await;
        let (mut client, mut application) = websocket::open(&harness).await;
        harness.advance(LONGER_THAN_EVERY_LIMIT).await;
        websocket::assert_relays(&mut client, &mut application).await;
    });
}

#[test]
fn a_silent_grpc_stream_outlives_every_time_limit() {
    harness::run(async {
        let mut harness = Harness::start().await;
        let mut call = GrpcCall::start(&harness).await;
        let (application_sends, body) = http2::open_body();
        call.application_answers.send(Response::new(body)).unwrap();
        let mut response = call.client_gets.await.unwrap().unwrap();

        harness.advance(LONGER_THAN_EVERY_LIMIT).await;
        call.client_sends.send("ping".into()).unwrap();
        assert_eq!(http2::read_data(&mut call.application_gets).await, "ping");
        application_sends.send("pong".into()).unwrap();
        assert_eq!(http2::read_data(response.body_mut()).await, "pong");
    });
}
