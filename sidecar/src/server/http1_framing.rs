//! Follows the requests on an HTTP/1 connection, for what hyper refuses or does not tell.
//!
//! - Given both `Content-Length` and `Transfer-Encoding`, hyper drops the first. That is safe for the application, which
//!   gets framing of the sidecar's own. But a proxy in front may have read the request otherwise, so it is refused.
//! - hyper forgets the case of header names.
//! - hyper refuses some bytes in a target that clients send and nginx passes, so those are masked before it sees them.
//!
//! Nothing is validated here. hyper ends the connection at the first malformed byte, so the two need to agree only on
//! what hyper accepts.

use memchr::{memchr, memchr2};

use crate::http::{MASK, RawHead};

/// Holds the header names of a typical request.
const TYPICAL_NAMES: usize = 192;

#[derive(Default)]
pub struct Http1Framing {
    state: State,
    head: Head,
    /// A request has asked for an upgrade, so the bytes that follow may not be HTTP, and must stay as they are.
    is_masking_paused: bool,
}

/// What the head under way has shown so far.
#[derive(Default)]
struct Head {
    raw: RawHead,
    bytes: usize,
    content_length: Option<u64>,
    has_transfer_encoding: bool,
    has_upgrade: bool,
}

/// What the next bytes are.
#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    /// Empty lines may come before a request line.
    #[default]
    BeforeHead,
    Method,
    RestOfRequestLine,
    HeadLineStart,
    /// With where it starts among the head's names.
    FieldName(usize),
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

impl State {
    fn is_within_head(self) -> bool {
        use State::*;
        matches!(self, Method | RestOfRequestLine | HeadLineStart | FieldName(_) | ContentLength(_) | RestOfHeadLine)
    }
}

impl Http1Framing {
    /// Takes the next bytes from the client, however they are split, and gives each head that they complete.
    pub fn scan(&mut self, mut bytes: &mut [u8], mut on_head: impl FnMut(RawHead)) {
        while !bytes.is_empty() {
            let (taken, next) = self.step(bytes, &mut on_head);
            if next.is_within_head() {
                self.head.bytes += taken;
            }
            (bytes, self.state) = (&mut bytes[taken..], next);
        }
    }

    /// For when every request so far has been answered in HTTP.
    pub fn resume_masking(&mut self) {
        self.is_masking_paused = false;
    }

    /// The bytes so far of a head that is not complete.
    pub fn partial_head_bytes(&self) -> usize {
        self.head.bytes
    }

    /// What has been copied of that head.
    pub fn copied_bytes(&self) -> usize {
        self.head.raw.size()
    }

    pub fn is_within_request(&self) -> bool {
        self.state != State::BeforeHead
    }

    pub fn is_within_body(&self) -> bool {
        self.is_within_request() && !self.state.is_within_head()
    }

    /// Gives how many of `bytes` belong to the present state, and the state after them.
    fn step(&mut self, bytes: &mut [u8], on_head: &mut impl FnMut(RawHead)) -> (usize, State) {
        use State::*;
        match (self.state, bytes[0]) {
            (BeforeHead, b'\r' | b'\n') => (1, BeforeHead),
            (BeforeHead | Method, _) => match bytes.iter().position(|byte| *byte == b' ') {
                Some(space) => (space + 1, RestOfRequestLine),
                None => (bytes.len(), Method),
            },
            (RestOfRequestLine, _) => {
                let (taken, next) = skip_line(bytes, RestOfRequestLine, HeadLineStart);
                self.mask(&mut bytes[..taken]);
                (taken, next)
            }
            (HeadLineStart, b'\r') => (1, HeadLineStart),
            (HeadLineStart, b'\n') => (1, self.end_head(on_head)),
            (HeadLineStart, _) => self.read_name(self.head.raw.names.len(), bytes),
            (FieldName(start), _) => self.read_name(start, bytes),
            (RestOfHeadLine, _) => skip_line(bytes, RestOfHeadLine, HeadLineStart),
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

    fn mask(&mut self, line: &mut [u8]) {
        let needs_mask = |byte: u8| matches!(byte, b'"' | b'<' | b'>' | b'`' | MASK | 0x80..);
        if self.is_masking_paused {
            return;
        }
        for byte in line.iter_mut().filter(|byte| needs_mask(**byte)) {
            self.head.raw.masked.push(std::mem::replace(byte, MASK));
        }
    }

    fn read_name(&mut self, start: usize, bytes: &[u8]) -> (usize, State) {
        let names = &mut self.head.raw.names;
        let end = memchr2(b':', b'\n', bytes);
        let taken = end.map_or(bytes.len(), |end| end + 1);
        if names.is_empty() {
            names.reserve(TYPICAL_NAMES);
        }
        names.extend_from_slice(&bytes[..taken]);
        let is_named = |name: &[u8]| names[start..].eq_ignore_ascii_case(name);
        let next = match end.map(|end| bytes[end]) {
            None => State::FieldName(start),
            Some(b'\n') => State::HeadLineStart,
            _ if is_named(b"content-length:") => State::ContentLength(0),
            _ => {
                self.head.has_transfer_encoding |= is_named(b"transfer-encoding:");
                self.head.has_upgrade |= is_named(b"upgrade:");
                State::RestOfHeadLine
            }
        };
        (taken, next)
    }

    fn end_head(&mut self, on_head: &mut impl FnMut(RawHead)) -> State {
        let Head { raw, content_length, has_transfer_encoding, has_upgrade, .. } = std::mem::take(&mut self.head);
        self.is_masking_paused |= has_upgrade;
        on_head(RawHead { has_conflicting_lengths: has_transfer_encoding && content_length.is_some(), ..raw });
        match content_length {
            _ if has_transfer_encoding => State::ChunkSize(0),
            Some(length @ 1..) => State::Body(length),
            _ => State::BeforeHead,
        }
    }
}

fn skip_line(bytes: &[u8], within: State, after: State) -> (usize, State) {
    match memchr(b'\n', bytes) {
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

    /// The state at the end, the heads, and the bytes as hyper gets them.
    fn scan(text: impl AsRef<[u8]>, step: usize) -> (Http1Framing, Vec<RawHead>, Vec<u8>) {
        let (mut framing, mut heads, mut bytes) = (Http1Framing::default(), Vec::new(), text.as_ref().to_vec());
        bytes.chunks_mut(step).for_each(|piece| framing.scan(piece, |head| heads.push(head)));
        (framing, heads, bytes)
    }

    fn first_conflict(text: &str, step: usize) -> Option<usize> {
        scan(text, step).1.iter().position(|head| head.has_conflicting_lengths)
    }

    #[test]
    fn nothing_after_an_upgrade_is_masked() {
        let text = "GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\nframe \"é\"\n";
        assert_eq!(scan(text, 7).2, text.as_bytes());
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
                assert_eq!(first_conflict(head, step), conflict, "{head:?} in pieces of {step}");
            }
        }
    }

    #[test]
    fn counts_the_bytes_of_an_unfinished_head() {
        let partial = "GET / HTTP/1.1\r\ncontent-length: 1\r\nx: y";
        assert_eq!(scan(format!("GET / HTTP/1.1\r\n\r\n{partial}"), 3).0.partial_head_bytes(), partial.len());
        assert_eq!(scan(format!("{partial}\r\n\r\n"), 3).0.partial_head_bytes(), 0);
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
            let (_, heads, bytes) = scan(requests.concat(), step);
            prop_assert_eq!((heads.len(), bytes), (requests.len(), requests.concat().into_bytes()));
            prop_assert_eq!(first_conflict(&(requests.concat() + CONFLICT + CONFLICT), step), Some(requests.len()));
        }

        #[test]
        fn any_visible_target_passes_hyper_and_is_unmasked_as_it_was_sent(
            target in proptest::string::bytes_regex(r"(?-u)/[!-\x22\x24-~\x80-\xff]{0,12}(\?[\x22<^a]{0,4})?").unwrap(),
            step in 1..40usize,
        ) {
            let rest = b" HTTP/1.1\r\nX-a: <\"^>\r\ncontent-LENGTH: 3\r\n\r\n \"<";
            let (_, heads, bytes) = scan([b"M`^ ", &target[..], rest].concat(), step);
            prop_assert!(bytes.starts_with(b"M`^ ") && bytes.ends_with(rest));
            prop_assert_eq!(&heads[0].names[..], b"X-a:content-LENGTH:");
            let uri = http::Uri::try_from(&bytes[4..4 + target.len()]).unwrap();
            prop_assert_eq!(heads[0].unmask(&uri).map_or(uri.to_string().into_bytes(), |raw| raw.bytes), target);
        }
    }
}
