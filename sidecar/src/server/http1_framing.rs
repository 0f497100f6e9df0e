//! Follows the requests on an HTTP/1 connection, to find one with both `Content-Length` and `Transfer-Encoding`.
//!
//! hyper drops the first without telling, and closes the connection afterwards. That is safe for the application, which
//! gets framing of the sidecar's own. But a proxy in front may have read the request otherwise, so it is refused.
//!
//! Nothing is validated here. hyper ends the connection at the first malformed byte, so the two need to agree only on
//! what hyper accepts.

#[derive(Default)]
pub struct Http1Framing {
    state: State,
    head: Head,
    /// Heads that are complete.
    requests: u64,
    first_conflict: Option<u64>,
}

/// What the head under way has shown so far.
#[derive(Default)]
struct Head {
    bytes: usize,
    content_length: Option<u64>,
    has_transfer_encoding: bool,
}

/// What the next bytes are.
#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    /// Empty lines may come before a request line.
    #[default]
    BeforeHead,
    HeadLineStart,
    /// So many bytes of the line match that field's name.
    FieldName(Field, usize),
    ContentLength(u64),
    RestOfHeadLine,
    /// With the bytes left.
    Body(u64),
    ChunkSize(u64),
    RestOfChunkSizeLine(u64),
    /// With the bytes left, the line break after the data included.
    Chunk(u64),
    TrailerLineStart,
    RestOfTrailerLine,
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    ContentLength,
    TransferEncoding,
}

impl State {
    fn is_within_head(self) -> bool {
        matches!(self, Self::HeadLineStart | Self::FieldName(..) | Self::ContentLength(_) | Self::RestOfHeadLine)
    }
}

impl Field {
    fn name(self) -> &'static [u8] {
        match self {
            Self::ContentLength => b"content-length:",
            Self::TransferEncoding => b"transfer-encoding:",
        }
    }
}

impl Http1Framing {
    /// Takes the next bytes from the client, however they are split.
    pub fn scan(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (taken, next) = self.step(bytes);
            if next.is_within_head() {
                self.head.bytes += taken;
            }
            (bytes, self.state) = (&bytes[taken..], next);
        }
    }

    /// The number, from zero, of the first request that has both headers.
    pub fn first_conflict(&self) -> Option<u64> {
        self.first_conflict
    }

    /// The bytes so far of a head that is not complete.
    pub fn partial_head_bytes(&self) -> usize {
        self.head.bytes
    }

    /// Gives how many of `bytes` belong to the present state, and the state after them.
    fn step(&mut self, bytes: &[u8]) -> (usize, State) {
        use State::*;
        match (self.state, bytes[0]) {
            (BeforeHead, b'\r' | b'\n') => (1, BeforeHead),
            (HeadLineStart, b'\r') => (1, HeadLineStart),
            (HeadLineStart, b'\n') => (1, self.end_head()),
            (HeadLineStart, b'c' | b'C') => self.match_name(Field::ContentLength, 0, bytes),
            (HeadLineStart, b't' | b'T') => self.match_name(Field::TransferEncoding, 0, bytes),
            (BeforeHead | HeadLineStart | RestOfHeadLine, _) => skip_line(bytes, RestOfHeadLine, HeadLineStart),
            (FieldName(field, matched), _) => self.match_name(field, matched, bytes),
            (ContentLength(length), b'\n') => {
                self.head.content_length = Some(length);
                (1, HeadLineStart)
            }
            (ContentLength(length), byte) => (1, ContentLength(append_digit(length, byte, 10).unwrap_or(length))),
            (Body(left), _) => skip_bytes(bytes, left, Body, BeforeHead),
            (ChunkSize(size), byte) => match append_digit(size, byte, 16) {
                Some(size) => (1, ChunkSize(size)),
                None => (0, RestOfChunkSizeLine(size)),
            },
            (RestOfChunkSizeLine(0), _) => skip_line(bytes, self.state, TrailerLineStart),
            (RestOfChunkSizeLine(size), _) => skip_line(bytes, self.state, Chunk(size.saturating_add(2))),
            (Chunk(left), _) => skip_bytes(bytes, left, Chunk, ChunkSize(0)),
            (TrailerLineStart, b'\r') => (1, TrailerLineStart),
            (TrailerLineStart, b'\n') => (1, BeforeHead),
            (TrailerLineStart | RestOfTrailerLine, _) => skip_line(bytes, RestOfTrailerLine, TrailerLineStart),
        }
    }

    fn match_name(&mut self, field: Field, matched: usize, bytes: &[u8]) -> (usize, State) {
        let expected = &field.name()[matched..];
        let length = expected.len().min(bytes.len());
        if !bytes[..length].eq_ignore_ascii_case(&expected[..length]) {
            return (0, State::RestOfHeadLine);
        }
        let next = match field {
            _ if length < expected.len() => State::FieldName(field, matched + length),
            Field::ContentLength => State::ContentLength(0),
            Field::TransferEncoding => {
                self.head.has_transfer_encoding = true;
                State::RestOfHeadLine
            }
        };
        (length, next)
    }

    fn end_head(&mut self) -> State {
        let Head { content_length, has_transfer_encoding, .. } = std::mem::take(&mut self.head);
        if has_transfer_encoding && content_length.is_some() {
            self.first_conflict.get_or_insert(self.requests);
        }
        self.requests += 1;
        match content_length {
            _ if has_transfer_encoding => State::ChunkSize(0),
            Some(length @ 1..) => State::Body(length),
            _ => State::BeforeHead,
        }
    }
}

fn skip_line(bytes: &[u8], within: State, after: State) -> (usize, State) {
    match memchr::memchr(b'\n', bytes) {
        Some(end) => (end + 1, after),
        None => (bytes.len(), within),
    }
}

fn skip_bytes(bytes: &[u8], left: u64, within: fn(u64) -> State, after: State) -> (usize, State) {
    let available = bytes.len() as u64;
    if left > available { (bytes.len(), within(left - available)) } else { (left as usize, after) }
}

fn append_digit(number: u64, byte: u8, radix: u32) -> Option<u64> {
    let digit = char::from(byte).to_digit(radix)?;
    Some(number.saturating_mul(radix.into()).saturating_add(digit.into()))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const CONFLICT: &str = "POST / HTTP/1.1\r\ncontent-length: 5\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n";

    fn scan(text: &str, step: usize) -> Http1Framing {
        let mut framing = Http1Framing::default();
        text.as_bytes().chunks(step).for_each(|piece| framing.scan(piece));
        framing
    }

    #[test]
    fn finds_both_headers_however_the_head_is_cut() {
        for (head, conflict) in [
            ("\r\nPOST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\nCONTENT-length: 1\r\n\r\n", Some(0)),
            ("GET / HTTP/1.1\n\nPOST / HTTP/1.1\ncontent-length:0\ntransfer-encoding:chunked\n\n", Some(1)),
            ("POST / HTTP/1.1\r\nx-content-length: 1\r\ntransfer-encoding: chunked\r\n\r\n", None),
            ("POST / HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n0\r\ncontent-length: 1\r\n\r\n", None),
        ] {
            for step in 1..=head.len() {
                assert_eq!(scan(head, step).first_conflict(), conflict, "{head:?} in pieces of {step}");
            }
        }
    }

    #[test]
    fn counts_the_bytes_of_an_unfinished_head() {
        let partial = "GET / HTTP/1.1\r\ncontent-length: 1\r\nx: y";
        assert_eq!(scan(&format!("GET / HTTP/1.1\r\n\r\n{partial}"), 3).partial_head_bytes(), partial.len());
        assert_eq!(scan(&format!("{partial}\r\n\r\n"), 3).partial_head_bytes(), 0);
    }

    /// A sound request, whose body may look like one that is not.
    fn request() -> impl Strategy<Value = String> {
        let data = || prop_oneof![Just(CONFLICT.to_owned()), "(\r\n|\n|0|a|content-length: 9){1,9}"];
        let sized = (data(), "[ \t]{0,2}0{0,30}")
            .prop_map(|(data, padding)| format!("Content-Length:{padding}{} \r\n\r\n{data}", data.len()));
        let chunk = (data(), "( |;a=1|;f){0,2}")
            .prop_map(|(data, extension)| format!("{:X}{extension}\r\n{data}\r\n", data.len()));
        let chunked = (vec(chunk, 0..3), "(content-length: 1\r\n|x: y\r\n){0,2}").prop_map(|(chunks, trailers)| {
            format!("transfer-encoding: chunked\r\n\r\n{}0\r\n{trailers}\r\n", chunks.concat())
        });
        let start = "(\r\n)?POST /content-length: HTTP/1\\.1\r?\n((c|te|cookie|content-lengths|x-transfer-encoding): 7\r?\n){0,3}";
        (start, prop_oneof!["\r?\n", sized, chunked]).prop_map(|(start, rest)| start + &rest)
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn a_conflict_is_found_after_any_pipelined_requests(requests in vec(request(), 0..6), step in 1..400usize) {
            let mut framing = scan(&requests.concat(), step);
            prop_assert_eq!((framing.requests, framing.first_conflict()), (requests.len() as u64, None));
            framing = scan(&(requests.concat() + CONFLICT + CONFLICT), step);
            prop_assert_eq!(framing.first_conflict(), Some(requests.len() as u64));
        }
    }
}
