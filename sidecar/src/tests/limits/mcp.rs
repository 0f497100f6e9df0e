//! Limits on the bodies that a route with `tools` reads.

use super::{MILLISECOND, SECOND};
use crate::tests::harness::Harness;
use crate::tests::harness::http1::{exchange, post, read_status, send};

const PING: &str = r#"{"method":"ping"}"#;
const LIMIT: usize = 4 * 1024 * 1024;

fn message(framing: &str, body: &str) -> String {
    post("/mcp", &format!("content-type: application/json\r\n{framing}\r\n"), body)
}

pub async fn a_message_may_have_4_mib() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    let padded = |length: usize| format!("{PING}{}", " ".repeat(length - PING.len()));
    let chunked =
        |length| message("transfer-encoding: chunked", &format!("{length:x}\r\n{}\r\n0\r\n\r\n", padded(length)));
    assert_eq!(harness.status_of(&message(&format!("content-length: {LIMIT}"), &padded(LIMIT))).await, 200);
    assert_eq!(harness.status_of(&chunked(LIMIT)).await, 200);
    assert_eq!(harness.status_of(&chunked(LIMIT + 1)).await, 413);
    // A declared length is refused before any of the body has come.
    assert_eq!(harness.status_of(&message(&format!("content-length: {}", LIMIT + 1), "")).await, 413);
}

pub async fn a_message_may_take_30_seconds() {
    let mut harness = Harness::start().await;
    harness.answer_all_requests();
    let [mut in_time, mut late] = [harness.connect().await, harness.connect().await];
    let (start, rest) = PING.split_at(1);
    for client in [&mut in_time, &mut late] {
        send(client, &message(&format!("content-length: {}", PING.len()), start)).await;
    }
    harness.sync().await;
    harness.advance(30 * SECOND - MILLISECOND).await;
    assert_eq!(exchange(&mut in_time, rest).await, 200);
    harness.advance(2 * MILLISECOND).await;
    assert_eq!(read_status(&mut late).await, 408);
}
