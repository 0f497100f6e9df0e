//! Limits on what a request may hold.

use http::Request;
use http_body_util::{BodyExt, Empty};

use crate::tests::harness::http1::{self, HOST, get, post};
use crate::tests::harness::{Harness, http2};

async fn http2_status(harness: &Harness, headers: impl IntoIterator<Item = (String, String)>) -> u16 {
    let mut request = Request::get("http://chat.example/");
    for (name, value) in headers {
        request = request.header(name, value);
    }
    let request = request.body(Empty::new().boxed_unsync()).unwrap();
    http2::client(harness).await.send_request(request).await.unwrap().status().as_u16()
}

pub async fn headers_may_have_64_kb() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    for (bytes, status) in [(64 * 1024, 200), (64 * 1024 + 1, 431)] {
        let value_bytes = bytes - "x-padding: \r\n".len();
        let line = format!("x-padding: {}\r\n", "a".repeat(value_bytes - HOST.len()));
        assert_eq!(harness.status_of(&get("/", &line)).await, status, "{bytes} bytes on HTTP/1.1");
        let header = ("x-padding".to_owned(), "a".repeat(value_bytes));
        assert_eq!(http2_status(&harness, [header]).await, status, "{bytes} bytes on HTTP/2");
    }
}

pub async fn http1_headers_may_have_100_fields() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    for (fields, status) in [(100, 200), (101, 431)] {
        // `Host` is one of them.
        let lines: String = (1..fields).map(|number| format!("x-{number}: a\r\n")).collect();
        assert_eq!(harness.status_of(&get("/", &lines)).await, status, "{fields} fields");
    }
    let headers = (0..101).map(|number| (format!("x-{number}"), "a".to_owned()));
    assert_eq!(http2_status(&harness, headers).await, 200);
}

pub async fn a_path_may_have_8192_bytes() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    for (bytes, status) in [(8192, 200), (8193, 414)] {
        let path = format!("/{}", "a".repeat(bytes - 1));
        assert_eq!(harness.status_of(&get(&path, "")).await, status, "{bytes} bytes");
    }
}

pub async fn ambiguous_requests_are_refused() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    let (length, chunked, body) = ("content-length: 5\r\n", "transfer-encoding: chunked\r\n", "0\r\n\r\n");
    let cases = [
        (post("/", length, body), 200),
        (post("/", chunked, body), 200),
        (post("/", &format!("{length}{chunked}"), body), 400),
        (post("/", &format!("{chunked}{length}"), body), 400),
        (post("/", &format!("{length}content-length: 4\r\n"), body), 400),
        (get("/a%20b", ""), 200),
        (get("/a%2", ""), 400),
        (get("/a%zzb", ""), 400),
        (format!("CONNECT chat.example:80 HTTP/1.1\r\n{HOST}\r\n"), 400),
    ];
    for (request, status) in cases {
        assert_eq!(harness.status_of(&request).await, status, "{request:?}");
    }
}

pub async fn a_pipelined_conflict_is_refused() {
    let harness = Harness::start().await;
    harness.answer_all_requests();
    let chunked = "transfer-encoding: chunked\r\n";
    let conflict = post("/", &format!("content-length: 5\r\n{chunked}"), "0\r\n\r\n");
    let length = conflict.len();
    // The bodies of the sound requests look like the conflict.
    let requests = [
        get("/", ""),
        post("/", &format!("content-length: {length}\r\n"), &conflict),
        post("/", chunked, &format!("{length:x}\r\n{conflict}\r\n0\r\n\r\n")),
        conflict,
    ];
    let mut client = harness.connect().await;
    http1::send(&mut client, &requests.concat()).await;
    for status in [200, 200, 200, 400] {
        assert_eq!(http1::read_status(&mut client).await, status);
    }
}
