//! Finds where the body of an HTTP/1 response ends, and decodes its chunks.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue};
use http_body::Frame;

/// For a chunk's size line, and for all trailers together.
const MAX_FRAMING_BYTES: usize = 16 * 1024;
const MAX_TRAILERS: usize = 64;

/// What the next bytes are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Length(u64),
    UntilClosed,
    ChunkSize,
    Chunk(u64),
    ChunkEnd,
    Trailers,
}

pub const DONE: Framing = Framing::Length(0);

impl Framing {
    /// Takes the next piece of the body off `buffer`, if it holds one.
    pub fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Frame<Bytes>>> {
        let take = |buffer: &mut BytesMut, left: u64| buffer.split_to(left.min(buffer.len() as u64) as usize).freeze();
        while !buffer.is_empty() && *self != DONE {
            let (data, next) = match *self {
                Self::UntilClosed => (take(buffer, u64::MAX), *self),
                Self::Length(left) => {
                    let data = take(buffer, left);
                    let left = left - data.len() as u64;
                    (data, Self::Length(left))
                }
                Self::Chunk(left) => {
                    let data = take(buffer, left);
                    let left = left - data.len() as u64;
                    (data, if left == 0 { Self::ChunkEnd } else { Self::Chunk(left) })
                }
                Self::ChunkEnd => match &buffer[..] {
                    [b'\r'] => break,
                    [b'\r', b'\n', ..] => {
                        buffer.advance(2);
                        (Bytes::new(), Self::ChunkSize)
                    }
                    [b'\n', ..] => {
                        buffer.advance(1);
                        (Bytes::new(), Self::ChunkSize)
                    }
                    _ => return Err(malformed()),
                },
                Self::ChunkSize if !buffer[0].is_ascii_hexdigit() => return Err(malformed()),
                Self::ChunkSize => match take_chunk_size(buffer)? {
                    None => break,
                    Some(0) => (Bytes::new(), Self::Trailers),
                    Some(size) => (Bytes::new(), Self::Chunk(size)),
                },
                Self::Trailers => {
                    let Some(trailers) = take_trailers(buffer)? else { break };
                    *self = DONE;
                    return Ok((!trailers.is_empty()).then(|| Frame::trailers(trailers)));
                }
            };
            *self = next;
            if !data.is_empty() {
                return Ok(Some(Frame::data(data)));
            }
        }
        if buffer.len() > MAX_FRAMING_BYTES && *self != DONE { Err(malformed()) } else { Ok(None) }
    }
}

/// Some servers end the line with a line feed alone, which httparse does not take.
fn take_chunk_size(buffer: &mut BytesMut) -> io::Result<Option<u64>> {
    let Some(end) = memchr::memchr(b'\n', buffer) else { return Ok(None) };
    let parsed = match &buffer[..end] {
        [.., b'\r'] => httparse::parse_chunk_size(&buffer[..=end]),
        line => httparse::parse_chunk_size(&[line, b"\r\n"].concat()),
    };
    let Ok(httparse::Status::Complete((_, size))) = parsed else { return Err(malformed()) };
    buffer.advance(end + 1);
    Ok(Some(size))
}

fn take_trailers(buffer: &mut BytesMut) -> io::Result<Option<HeaderMap>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_TRAILERS];
    let httparse::Status::Complete((size, parsed)) =
        httparse::parse_headers(buffer, &mut headers).map_err(|_| malformed())?
    else {
        return Ok(None);
    };
    let convert = |header: &httparse::Header| {
        Some((HeaderName::from_bytes(header.name.as_bytes()).ok()?, HeaderValue::from_bytes(header.value).ok()?))
    };
    let trailers = parsed.iter().map(convert).collect::<Option<_>>().ok_or_else(malformed)?;
    buffer.advance(size);
    Ok(Some(trailers))
}

fn malformed() -> io::Error {
    io::Error::other("the application's chunked response is malformed")
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// The body, and what is left over, with the text arriving `step` bytes at a time.
    fn decode(text: &[u8], step: usize) -> io::Result<(Vec<u8>, Framing, BytesMut)> {
        let (mut framing, mut buffer, mut body) = (Framing::ChunkSize, BytesMut::new(), Vec::new());
        for piece in text.chunks(step) {
            buffer.extend_from_slice(piece);
            while let Some(frame) = framing.decode(&mut buffer)? {
                body.extend(frame.into_data().unwrap_or_default());
            }
        }
        Ok((body, framing, buffer))
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn chunks_decode_however_they_are_cut(chunks in vec(vec(any::<u8>(), 1..40), 0..6), step in 1..50usize) {
            let framed = chunks.iter().map(|chunk| [format!("{:x};a=b\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
            let text = [framed.flatten().collect(), b"0\r\nsum: 1\r\n\r\nNEXT".to_vec()].concat();
            prop_assert_eq!(decode(&text, step).unwrap(), (chunks.concat(), DONE, BytesMut::from("NEXT")));
        }

        #[test]
        fn junk_gives_the_same_outcome_however_it_is_cut(text in "([0-3a]|\r\n|\r|;|x: ){0,20}", step in 1..9usize) {
            let outcome = |step| decode(text.as_bytes(), step).ok().map(|(body, framing, _)| (body, framing));
            prop_assert_eq!(outcome(step), outcome(usize::MAX));
        }
    }
}
