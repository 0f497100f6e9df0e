//! Pipelined requests: the sidecar finds each head where hyper does, and a conflict in the first that has one.

use std::cell::{Cell, RefCell};

use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use wicket_sidecar::fuzzing::Http1Framing;

use crate::peer::{Peer, block_on, however_split};

pub fn check(input: &[u8]) {
    let first_conflict = however_split(input, |piece_size| {
        let mut framing = Http1Framing::default();
        input.chunks(piece_size).for_each(|piece| framing.scan(piece));
        framing.first_conflict()
    });

    let (mut framing, mut scanned) = (Http1Framing::default(), 0);
    for (number, end) in (0..).zip(head_ends_by_hyper(input)) {
        framing.scan(&input[scanned..end - 1]);
        let head = &input[end - 1 - framing.partial_head_bytes()..end];
        framing.scan(&input[end - 1..end]);
        scanned = end;

        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        assert_eq!(request.parse(head), Ok(httparse::Status::Complete(head.len())), "request {number} is misplaced");
        let has = |name| request.headers.iter().any(|header| header.name.eq_ignore_ascii_case(name));
        let conflicts = has("content-length") && has("transfer-encoding");
        assert_eq!(first_conflict.is_some_and(|first| first <= number), conflicts, "request {number}");
    }
}

/// hyper is given one byte at a time, so it has read no further than a head when it hands that on.
fn head_ends_by_hyper(input: &[u8]) -> Vec<usize> {
    let (sent, ends) = (Cell::new(0), RefCell::new(Vec::new()));
    let service = service_fn(|request: Request<Incoming>| {
        ends.borrow_mut().push(sent.get());
        async { request.into_body().collect().await.map(|_| Response::new(String::new())) }
    });
    let client = TokioIo::new(Peer::client(input, 1).counting(&sent));
    block_on(http1::Builder::new().half_close(true).auto_date_header(false).serve_connection(client, service)).ok();
    ends.take()
}
