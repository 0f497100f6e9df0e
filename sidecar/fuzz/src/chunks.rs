//! A chunked body: the sidecar takes the same data and trailers from it as hyper does.

use crate::peer::however_split;
use crate::responses::{read, read_by_hyper};

const HEAD: &[u8] = b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";

pub fn check(input: &[u8]) {
    let response = [HEAD, input].concat();
    let ours = however_split(&response, |piece_size| read(&response, piece_size));
    match (ours, read_by_hyper(&response)) {
        (Some(ours), Some(theirs)) => assert_eq!((ours.body, ours.trailers), (theirs.body, theirs.trailers)),
        (Some(ours), None) => assert!(may_have_bare_line_feed(input, &ours.body), "only the sidecar takes it"),
        (None, Some(_)) => assert!(exceeds_limits(input), "only hyper takes it"),
        (None, None) => {}
    }
}

/// The sidecar takes one for the end of a line. That is safe, since the client gets framing of the sidecar's own.
fn may_have_bare_line_feed(input: &[u8], body: &[u8]) -> bool {
    // The carriage return in front of one may be the last byte of a chunk's data.
    body.contains(&b'\r') || input.windows(2).any(|pair| pair[0] != b'\r' && pair[1] == b'\n')
}

/// The sidecar takes sizes of 16 digits, leading zeros included, and 64 trailers.
fn exceeds_limits(input: &[u8]) -> bool {
    let has_long_size = input.split(|byte| !byte.is_ascii_hexdigit()).any(|digits| digits.len() > 16);
    has_long_size || input.iter().filter(|byte| **byte == b':').count() > 64
}
