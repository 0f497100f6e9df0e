//! The status line and headers of an HTTP/1 response.

use std::io;
use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, InvalidHeaderValue, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderName, HeaderValue, Response, StatusCode};
use hyper::ext::ReasonPhrase;

use super::framing::Framing;
use crate::util::recycle;

/// So many are parsed on the stack.
const TYPICAL_HEADERS: usize = 64;
const MAX_HEADERS: usize = 1024;
const MAX_BYTES: usize = 256 * 1024;

pub struct ResponseHead {
    /// Without the headers that concern only the hop from the application.
    pub response: Response<()>,
    pub upgrades_to_websocket: bool,
    /// As the application wrote it, if any name has a capital letter.
    pub(super) text: Option<Bytes>,
    pub(super) reusable: bool,
    length: Option<u64>,
    chunked: bool,
}

impl ResponseHead {
    /// Takes a whole head off `buffer`, passing over interim responses.
    pub fn parse(buffer: &mut BytesMut) -> io::Result<Option<Self>> {
        while !buffer.is_empty() {
            let parsed = Self::parse_into(buffer, &mut [const { MaybeUninit::uninit() }; TYPICAL_HEADERS], false)
                .or_else(|_| Self::parse_into(buffer, &mut Box::new_uninit_slice(MAX_HEADERS), true));
            let Some((head, size)) = parsed? else { break };
            buffer.advance(size);
            if head.is_some() {
                return Ok(head);
            }
        }
        Ok(None)
    }

    /// Gives the size of the first head once it is whole, and that head unless it is an interim one.
    fn parse_into<'a>(
        text: &'a [u8],
        headers: &mut [MaybeUninit<httparse::Header<'a>>],
        skips_invalid_lines: bool,
    ) -> io::Result<Option<(Option<Self>, usize)>> {
        let mut parsed = httparse::Response::new(&mut []);
        let status = httparse::ParserConfig::default()
            .allow_multiple_spaces_in_response_status_delimiters(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .ignore_invalid_headers_in_responses(skips_invalid_lines)
            .parse_response_with_uninit_headers(&mut parsed, text, headers);
        match status {
            Ok(httparse::Status::Complete(size)) if skips_invalid_lines && has_lost_framing(&parsed, &text[..size]) => {
                Err(io::Error::other("its Content-Length or Transfer-Encoding is malformed"))
            }
            Ok(httparse::Status::Complete(size)) if matches!(parsed.code, Some(100 | 102..=199)) => {
                Ok(Some((None, size)))
            }
            Ok(httparse::Status::Complete(size)) => Ok(Some((Some(Self::new(&parsed, &text[..size])?), size))),
            Ok(httparse::Status::Partial) if text.len() > MAX_BYTES => {
                Err(io::Error::other("its headers are too large"))
            }
            Ok(httparse::Status::Partial) => Ok(None),
            Err(error) => Err(io::Error::other(error)),
        }
    }

    fn new(parsed: &httparse::Response, text: &[u8]) -> io::Result<Self> {
        let mut head = Self {
            response: Response::new(()),
            upgrades_to_websocket: false,
            text: None,
            reusable: parsed.version == Some(1),
            length: None,
            chunked: false,
        };
        *head.response.status_mut() = StatusCode::from_u16(parsed.code.unwrap_or(0)).map_err(io::Error::other)?;
        if parsed.reason != Some(head.response.status().canonical_reason().unwrap_or("?"))
            && let Ok(reason) = ReasonPhrase::try_from(reason_of(text))
        {
            head.response.extensions_mut().insert(reason);
        }
        // One copy that all the values share. It leaves the socket's buffer free for the next read.
        let copy = recycle::copy(text);
        let shared = |part: &[u8]| match part {
            [] => Bytes::new(),
            _ => {
                let start = part.as_ptr().addr() - text.as_ptr().addr();
                copy.slice(start..start + part.len())
            }
        };
        let mut headers = recycle::take_headers(parsed.headers.len() + 1);
        let (mut hop_names, mut has_capitals) = (Vec::new(), false);
        for header in &*parsed.headers {
            let name = HeaderName::from_bytes(header.name.as_bytes()).map_err(io::Error::other)?;
            has_capitals = has_capitals || name.as_str() != header.name;
            if head.inspect_header(&name, header.value, &mut hop_names)? {
                let value = HeaderValue::from_maybe_shared(shared(header.value)).or_else(|_| unfold(header.value));
                headers.append(name, value.map_err(io::Error::other)?);
            }
        }
        for name in hop_names {
            headers.remove(name);
        }
        if head.chunked && headers.remove(CONTENT_LENGTH).is_some() {
            head.reusable = false;
        }
        *head.response.headers_mut() = headers;
        head.text = has_capitals.then_some(copy);
        Ok(head)
    }

    /// Learns what a header says about the connection, and tells whether the client gets it.
    fn inspect_header(&mut self, name: &HeaderName, value: &[u8], hop_names: &mut Vec<HeaderName>) -> io::Result<bool> {
        match *name {
            CONTENT_LENGTH => {
                let digits = str::from_utf8(value).ok().filter(|text| !text.starts_with('+'));
                let length = digits.and_then(|digits| digits.parse().ok());
                if length.is_none() || self.length.is_some_and(|earlier| Some(earlier) != length) {
                    return Err(io::Error::other("its Content-Length is not one number"));
                }
                return Ok(std::mem::replace(&mut self.length, length).is_none());
            }
            TRANSFER_ENCODING if value.eq_ignore_ascii_case(b"chunked") && !self.chunked => self.chunked = true,
            TRANSFER_ENCODING if value.eq_ignore_ascii_case(b"identity") => {}
            TRANSFER_ENCODING => return Err(io::Error::other("it uses a transfer coding other than chunked")),
            UPGRADE => self.upgrades_to_websocket = value.eq_ignore_ascii_case(b"websocket"),
            CONNECTION => {
                for token in value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii) {
                    if token.eq_ignore_ascii_case(b"close") {
                        self.reusable = false;
                    } else if !token.eq_ignore_ascii_case(b"keep-alive") {
                        hop_names.extend(HeaderName::from_bytes(token));
                    }
                }
            }
            _ => return Ok(!matches!(name.as_str(), "keep-alive" | "proxy-connection" | "te")),
        }
        Ok(false)
    }

    pub fn framing(&self, is_head_request: bool) -> Framing {
        match self.length {
            _ if is_head_request || matches!(self.response.status().as_u16(), 204 | 304) => Framing::Length(0),
            _ if self.chunked => Framing::ChunkSize,
            Some(length) => Framing::Length(length),
            None => Framing::UntilClosed,
        }
    }
}

/// Whether a line that was skipped was meant to say where the body ends.
fn has_lost_framing(parsed: &httparse::Response, text: &[u8]) -> bool {
    let is_framing = |line: &[u8]| {
        let starts_with = |name: &[u8]| line.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name));
        starts_with(b"content-length") || starts_with(b"transfer-encoding")
    };
    let kept = parsed.headers.iter().filter(|header| is_framing(header.name.as_bytes())).count();
    text.split(|byte| *byte == b'\n').filter(|line| is_framing(line)).count() > kept
}

/// What follows the code on the status line. httparse gives only one that is ASCII.
fn reason_of(head: &[u8]) -> &[u8] {
    let line = head.trim_ascii_start().split(|byte| *byte == b'\n').next().unwrap_or_default();
    let from_code = line.get("HTTP/1.1".len()..).unwrap_or_default().trim_ascii();
    from_code.get(3..).unwrap_or_default().trim_ascii()
}

/// Joins the lines of a value that was folded.
#[cold]
fn unfold(value: &[u8]) -> Result<HeaderValue, InvalidHeaderValue> {
    HeaderValue::try_from(value.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).collect::<Vec<_>>().join(&b' '))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const HEAD: &str = "(HTTP/1\\.[01] (100|101|200|204|99)\r\n\
        ((content-length|transfer-encoding|connection|x-a) ?: ?(chunked|close|x-a|[-+ ,é]|5|9{20}){0,2}\r?\n){0,4}\r\n){1,2}";

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn the_client_is_told_no_length_but_the_one_that_is_read(text in HEAD, cut in any::<prop::sample::Index>()) {
            let (first, second) = text.as_bytes().split_at(cut.index(text.len()));
            let mut buffer = BytesMut::from(first);
            let head = ResponseHead::parse(&mut buffer).transpose().or_else(|| {
                buffer.extend_from_slice(second);
                ResponseHead::parse(&mut buffer).transpose()
            });
            let outcome = |head: &io::Result<ResponseHead>| head.as_ref().ok().map(|head| head.framing(false));
            let uncut = ResponseHead::parse(&mut text.as_str().into()).transpose();
            prop_assert_eq!(head.as_ref().map(outcome), uncut.as_ref().map(outcome));
            if let Some(Ok(ResponseHead { response, length, chunked, .. })) = head {
                let forwarded = response.headers().get_all(CONTENT_LENGTH).iter();
                let forwarded: Vec<u64> = forwarded.map(|length| length.to_str().unwrap().parse().unwrap()).collect();
                prop_assert_eq!(forwarded, Vec::from_iter(length.filter(|_| !chunked)));
                prop_assert!(!response.headers().contains_key(TRANSFER_ENCODING));
            }
        }
    }
}
