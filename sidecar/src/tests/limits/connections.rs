//! Limits on the number of connections and HTTP/2 streams.

use crate::Options;
use crate::tests::harness::http1::{assert_closed, exchange, get};
use crate::tests::harness::http2::{Frame, FrameClient, GOAWAY};
use crate::tests::harness::{Harness, websocket};

const REFUSED_STREAM: u32 = 7;
const ENHANCE_YOUR_CALM: u32 = 11;

/// With a lower limit, since both ends of 20,000 connections need more file descriptors than a test can count on.
pub async fn connections_over_the_limit_are_closed() {
    assert_eq!(Options::default().max_connections, 20_000);
    let harness = Harness::with_options(Options { max_connections: 3, ..Options::default() }).await;
    let (mut socket, mut application) = websocket::open(&harness).await;
    websocket::assert_relays(&mut socket, &mut application).await;
    harness.answer_all_requests();
    let mut clients = vec![harness.connect().await, harness.connect().await];
    for client in &mut clients {
        assert_eq!(exchange(client, &get("/", "")).await, 200);
    }

    assert_closed(&mut harness.connect().await).await;
    assert_eq!(harness.sidecar.server.metrics.connections_refused.get(), 1);
    websocket::assert_relays(&mut socket, &mut application).await;

    clients.pop();
    harness.until(|sidecar| sidecar.server.metrics.connections.get() == 2).await;
    assert_eq!(harness.status_of(&get("/", "")).await, 200);
}

pub async fn a_connection_may_have_256_streams() {
    let harness = Harness::start().await;
    let mut client = FrameClient::connect(&harness).await;
    client.send((1..=257).map(Frame::request)).await;
    assert_eq!(client.read().await, Frame::reset(257, REFUSED_STREAM));
    harness.answer_all_requests();
    for _ in 1..=256 {
        assert!(client.read().await.is_status_200());
    }
}

/// The sidecar's first answer to so many streams that are opened and reset, and then one that is left open.
async fn answer_after_resets(harness: &Harness, resets: u32) -> Frame {
    let mut client = FrameClient::connect(harness).await;
    let cancelled = (1..=resets).flat_map(|nth| [Frame::request(nth), Frame::cancel(nth)]);
    client.send(cancelled.chain([Frame::request(resets + 1)])).await;
    client.read().await
}

pub async fn a_client_may_reset_100_waiting_streams() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    assert!(answer_after_resets(&harness, 100).await.is_status_200());
    let answer = answer_after_resets(&harness, 101).await;
    assert_eq!((answer.kind, &answer.payload[4..8]), (GOAWAY, &ENHANCE_YOUR_CALM.to_be_bytes()[..]));
}
