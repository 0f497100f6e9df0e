//! An application's response: the sidecar reads it as hyper's client does, and passes on no framing but its own.

use bytes::BytesMut;
use futures_util::future::join;
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, Request, StatusCode};
use http_body_util::BodyExt;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use wicket_sidecar::fuzzing::{Framing, ResponseHead};

use crate::peer::{Peer, block_on, however_split};

#[derive(Debug, Default, PartialEq)]
pub struct Message {
    status: StatusCode,
    headers: HeaderMap,
    pub body: Vec<u8>,
    pub trailers: HeaderMap,
}

pub fn check(input: &[u8]) {
    let Some(ours) = however_split(input, |piece_size| read(input, piece_size)) else { return };
    // The sidecar never reads a body after this status.
    if ours.status == StatusCode::SWITCHING_PROTOCOLS {
        return;
    }
    for name in [CONNECTION, TRANSFER_ENCODING, UPGRADE] {
        assert!(!ours.headers.contains_key(&name), "{name} is passed on");
    }
    if !matches!(ours.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        let lengths = ours.headers.get_all(CONTENT_LENGTH).iter();
        let lengths: Vec<_> = lengths.map(|length| length.to_str().ok()?.parse().ok()).collect();
        assert!(lengths.is_empty() || lengths == [Some(ours.body.len())], "the client is told {lengths:?}");
    }

    let Some(theirs) = read_by_hyper(input) else { return };
    assert_eq!(ours.status, theirs.status);
    for name in ours.headers.keys().filter(|name| *name != CONTENT_LENGTH) {
        assert_eq!(ours.headers.get_all(name), theirs.headers.get_all(name));
    }
    // The sidecar ignores this obsolete coding, whereas hyper then reads until the connection closes.
    if !theirs
        .headers
        .get_all(TRANSFER_ENCODING)
        .iter()
        .any(|coding| coding.as_bytes().eq_ignore_ascii_case(b"identity"))
    {
        assert_eq!((ours.body, ours.trailers), (theirs.body, theirs.trailers));
    }
}

/// `None` if the response is refused or incomplete.
pub fn read(input: &[u8], piece_size: usize) -> Option<Message> {
    let (mut pieces, mut buffer) = (input.chunks(piece_size), BytesMut::new());
    let head = loop {
        buffer.extend_from_slice(pieces.next()?);
        if let Some(head) = ResponseHead::parse(&mut buffer).ok()? {
            break head;
        }
    };
    let mut framing = head.framing(false);
    let (parts, ()) = head.response.into_parts();
    let mut message = Message { status: parts.status, headers: parts.headers, ..Message::default() };
    while framing != Framing::Length(0) {
        match framing.decode(&mut buffer).ok()?.map(|frame| frame.into_data()) {
            Some(Ok(data)) => message.body.extend(data),
            Some(Err(trailers)) => message.trailers = trailers.into_trailers().ok()?,
            None if framing == Framing::Length(0) => {}
            None => match pieces.next() {
                Some(piece) => buffer.extend_from_slice(piece),
                None => return (framing == Framing::UntilClosed).then_some(message),
            },
        }
    }
    Some(message)
}

pub fn read_by_hyper(input: &[u8]) -> Option<Message> {
    let mut builder = http1::Builder::new();
    builder.allow_spaces_after_header_name_in_responses(true);
    let (mut sender, connection) = block_on(builder.handshake(TokioIo::new(Peer::server(input)))).ok()?;
    let exchange = async move {
        let (parts, body) = sender.send_request(Request::new(String::new())).await.ok()?.into_parts();
        let body = body.collect().await.ok()?;
        let trailers = body.trailers().cloned().unwrap_or_default();
        Some(Message { status: parts.status, headers: parts.headers, body: body.to_bytes().into(), trailers })
    };
    // Moved into a block, so that its end drops it and thereby ends the exchange.
    let connection = async move { connection.await.ok() };
    block_on(join(exchange, connection)).0
}
