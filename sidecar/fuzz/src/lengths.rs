//! Pipelined requests: the sidecar finds each head where hyper does, with its names and any conflict.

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
    let (heads, masked) = however_split(input, |piece_size| {
        let (mut framing, mut heads, mut masked) = (Http1Framing::default(), Vec::new(), input.to_vec());
        masked.chunks_mut(piece_size).for_each(|piece| framing.scan(piece, |head| heads.push(head)));
        (heads, masked)
    });

    let (mut framing, mut scanned) = (Http1Framing::default(), 0);
    for (number, end) in head_ends_by_hyper(&masked).into_iter().enumerate() {
        framing.scan(&mut input[scanned..end - 1].to_vec(), drop);
        let head = &masked[end - 1 - framing.partial_head_bytes()..end];
        framing.scan(&mut [input[end - 1]], drop);
        scanned = end;

        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        let mut parser = httparse::ParserConfig::default();
        let parsed = parser.allow_multiple_spaces_in_request_line_delimiters(true).parse_request(&mut request, head);
        assert_eq!(parsed, Ok(httparse::Status::Complete(head.len())), "request {number} is misplaced");
        let has = |name| request.headers.iter().any(|header| header.name.eq_ignore_ascii_case(name));
        let conflicts = has("content-length") && has("transfer-encoding");
        assert_eq!(heads[number].has_conflicting_lengths, conflicts, "request {number}");
        let names: String = request.headers.iter().map(|header| format!("{}:", header.name)).collect();
        assert_eq!(heads[number].names, names.as_bytes(), "request {number}");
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
    let mut builder = http1::Builder::new();
    builder.half_close(true).auto_date_header(false).allow_multiple_spaces_in_request_line_delimiters(true);
    block_on(builder.serve_connection(client, service)).ok();
    ends.take()
}
