//! Limits on how long a client or the application may take.

use http::Response;
use socket2::SockRef;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use super::{MILLISECOND, MINUTE, SECOND, SWEEP_DELAY};
use crate::tests::harness::http1::{HOST, OK, assert_closed, exchange, get, post, read_status, read_until, send};
use crate::tests::harness::http2::{self, Frame, FrameClient, GOAWAY, GrpcCall};
use crate::tests::harness::{AUTHORIZATION, Harness};

/// Starts a request on both connections. The first finishes its head just in time, and the second never does.
async fn assert_headers_may_take_10_seconds(harness: &mut Harness, [mut in_time, mut late]: [TcpStream; 2]) {
    for client in [&mut in_time, &mut late] {
        send(client, "GET / HTTP/1.1\r\n").await;
    }
    harness.sync().await;
    harness.advance(10 * SECOND - MILLISECOND).await;
    // More bytes earn no more time.
    send(&mut late, HOST).await;
    assert_eq!(exchange(&mut in_time, &format!("{HOST}\r\n")).await, 200);
    harness.advance(SWEEP_DELAY).await;
    assert_closed(&mut late).await;
}

pub async fn the_first_headers_may_take_10_seconds() {
    let mut harness = Harness::start().await;
    harness.answer_all_requests();
    let mut silent = harness.connect().await;
    let clients = [harness.connect().await, harness.connect().await];
    assert_headers_may_take_10_seconds(&mut harness, clients).await;
    assert_closed(&mut silent).await;
}

pub async fn later_headers_may_take_10_seconds() {
    let mut harness = Harness::start().await;
    harness.answer_all_requests();
    let mut clients = [harness.connect().await, harness.connect().await];
    for client in &mut clients {
        assert_eq!(exchange(client, &get("/", "")).await, 200);
    }
    harness.advance(MINUTE).await;
    assert_headers_may_take_10_seconds(&mut harness, clients).await;
}

pub async fn a_connection_may_idle_for_11_minutes() {
    let mut harness = Harness::start().await;
    harness.answer_all_requests();
    let (mut http1, mut http2) = (harness.connect().await, FrameClient::connect(&harness).await);
    // Each request starts the time again.
    for nth in 1..=3 {
        assert_eq!(exchange(&mut http1, &get("/", "")).await, 200);
        http2.send([Frame::request(nth)]).await;
        assert!(http2.read().await.is_status_200());
        harness.advance(11 * MINUTE - MILLISECOND).await;
    }
    harness.advance(SWEEP_DELAY).await;
    assert_closed(&mut http1).await;
    assert_eq!(http2.read().await.kind, GOAWAY);
    http2.read_to_end().await;
}

/// Gives the client of a request for which the sidecar has started to connect, and gets no answer from the kernel.
async fn stall_a_connect(harness: &Harness) -> TcpStream {
    // With a backlog of zero, Linux queues one connection, and ignores further attempts until that one is accepted.
    SockRef::from(&*harness.application).listen(0).unwrap();
    TcpStream::connect(harness.application.local_addr().unwrap()).await.unwrap();
    let mut client = harness.connect().await;
    send(&mut client, &get("/private", AUTHORIZATION)).await;
    // After the lookup, nothing but the connect is left to wait for.
    harness.until(|sidecar| sidecar.server.service.access.grants.count() == 1).await;
    client
}

pub async fn connecting_may_take_5_seconds() {
    let mut harness = Harness::start().await;
    let mut client = stall_a_connect(&harness).await;
    harness.advance(5 * SECOND - MILLISECOND).await;
    // This makes room, and the kernel tries again.
    harness.application.accept().await.unwrap();
    harness.answer_all_requests();
    assert_eq!(read_status(&mut client).await, 200);
    drop(harness);

    let mut harness = Harness::start().await;
    let mut client = stall_a_connect(&harness).await;
    harness.advance(5 * SECOND + MILLISECOND).await;
    assert_eq!(read_status(&mut client).await, 502);
}

/// The client's end and the application's end.
async fn forward(harness: &Harness, request: &str) -> (TcpStream, TcpStream) {
    let mut client = harness.connect().await;
    send(&mut client, request).await;
    (client, harness.accept_request().await)
}

/// Both requests have just ended. The first is answered just in time, and the second never is.
async fn assert_a_response_may_take_5_minutes(harness: &mut Harness, exchanges: [(TcpStream, TcpStream); 2]) {
    let [(mut in_time, mut application), (mut late, _silent_application)] = exchanges;
    harness.advance(5 * MINUTE - MILLISECOND).await;
    send(&mut application, OK).await;
    assert_eq!(read_status(&mut in_time).await, 200);
    harness.advance(SWEEP_DELAY).await;
    assert_eq!(read_status(&mut late).await, 504);
}

pub async fn a_response_may_take_5_minutes() {
    let mut harness = Harness::start().await;
    let request = get("/", "");
    let exchanges = [forward(&harness, &request).await, forward(&harness, &request).await];
    assert_a_response_may_take_5_minutes(&mut harness, exchanges).await;
}

pub async fn the_5_minutes_start_at_the_end_of_the_request() {
    let mut harness = Harness::start().await;
    let request = post("/", "content-length: 3\r\n", "");
    let mut exchanges = [forward(&harness, &request).await, forward(&harness, &request).await];
    for byte in ["a", "b", "c"] {
        harness.advance(4 * MINUTE).await;
        for (client, application) in &mut exchanges {
            send(client, byte).await;
            assert_eq!(read_until(application, byte).await, byte);
        }
    }
    assert_a_response_may_take_5_minutes(&mut harness, exchanges).await;
}

pub async fn a_grpc_response_may_take_longer() {
    let mut harness = Harness::start().await;
    let call = GrpcCall::start(&harness).await;
    drop(call.client_sends);
    harness.advance(15 * MINUTE).await;
    let (application_sends, body) = http2::open_body();
    call.application_answers.send(Response::new(body)).expect("the call is still waiting");
    application_sends.send("answer".into()).unwrap();
    let mut response = call.client_gets.await.unwrap().unwrap();
    assert_eq!(http2::read_data(response.body_mut()).await, "answer");
}

/// Gives a client that has heard its 401 and the end of the response, with most of its body still to send.
async fn refused_upload(harness: &Harness) -> TcpStream {
    let mut client = harness.connect().await;
    send(&mut client, &post("/private", "content-length: 1000\r\n", "a")).await;
    let mut response = String::new();
    client.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 401") && response.contains("connection: close"), "{response}");
    client
}

/// Sends a byte, which a socket that has been closed answers with a reset.
async fn is_still_read(harness: &Harness, client: &mut TcpStream) -> bool {
    send(client, "a").await;
    harness.sync().await;
    client.take_error().unwrap().is_none()
}

pub async fn a_refused_upload_may_go_on_for_30_seconds() {
    let mut harness = Harness::start().await;
    let mut client = refused_upload(&harness).await;
    for _ in 0..10 {
        harness.advance(3 * SECOND - MILLISECOND).await;
        assert!(is_still_read(&harness, &mut client).await);
    }
    harness.advance(SWEEP_DELAY).await;
    assert!(!is_still_read(&harness, &mut client).await);
}

pub async fn a_refused_upload_may_pause_for_5_seconds() {
    let mut harness = Harness::start().await;
    let mut client = refused_upload(&harness).await;
    harness.advance(5 * SECOND - MILLISECOND).await;
    assert!(is_still_read(&harness, &mut client).await);
    harness.advance(5 * SECOND + SWEEP_DELAY).await;
    assert!(!is_still_read(&harness, &mut client).await);
}
