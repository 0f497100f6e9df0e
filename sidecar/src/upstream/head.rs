//! The status line and headers of an HTTP/1 response.

use std::io;
use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderName, HeaderValue, Response, StatusCode};

use super::framing::Framing;
use crate::util::recycle;

const MAX_HEADERS: usize = 256;
const MAX_BYTES: usize = 256 * 1024;

pub struct ResponseHead {
    /// Without the headers that concern only the hop from the application.
    pub response: Response<()>,
    pub upgrades_to_websocket: bool,
    pub(super) reusable: bool,
    length: Option<u64>,
    chunked: bool,
}

impl ResponseHead {
    /// Takes a whole head off `buffer`, passing over interim responses.
    pub fn parse(buffer: &mut BytesMut) -> io::Result<Option<Self>> {
        while !buffer.is_empty() {
            let mut headers = [const { MaybeUninit::uninit() }; MAX_HEADERS];
            let mut parsed = httparse::Response::new(&mut []);
            let status = httparse::ParserConfig::default()
                .allow_spaces_after_header_name_in_responses(true)
                .parse_response_with_uninit_headers(&mut parsed, buffer, &mut headers);
            let size = match status.map_err(io::Error::other)? {
                httparse::Status::Complete(size) => size,
                httparse::Status::Partial if buffer.len() > MAX_BYTES => {
                    return Err(io::Error::other("its headers are too large"));
                }
                httparse::Status::Partial => break,
            };
            let head = match parsed.code {
                Some(100 | 102..=199) => None,
                _ => Some(Self::new(&parsed, &buffer[..size])?),
            };
            buffer.advance(size);
            if head.is_some() {
                return Ok(head);
            }
        }
        Ok(None)
    }

    fn new(parsed: &httparse::Response, text: &[u8]) -> io::Result<Self> {
        let mut head = Self {
            response: Response::new(()),
            upgrades_to_websocket: false,
            reusable: parsed.version == Some(1),
            length: None,
            chunked: false,
        };
        *head.response.status_mut() = StatusCode::from_u16(parsed.code.unwrap_or(0)).map_err(io::Error::other)?;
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
        let mut hop_names = Vec::new();
        for header in &*parsed.headers {
            let name = HeaderName::from_bytes(header.name.as_bytes()).map_err(io::Error::other)?;
            if head.inspect_header(&name, header.value, &mut hop_names)? {
                headers.append(name, HeaderValue::from_maybe_shared(shared(header.value)).map_err(io::Error::other)?);
            }
        }
        for name in hop_names {
            headers.remove(name);
        }
        if head.chunked && headers.remove(CONTENT_LENGTH).is_some() {
            head.reusable = false;
        }
        *head.response.headers_mut() = headers;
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
