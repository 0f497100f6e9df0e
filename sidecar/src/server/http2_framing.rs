//! Follows the frames on an HTTP/2 connection, to tell how much memory h2 holds for them. Nothing is validated here.

use crate::util::footprint;

const PREFACE_BYTES: usize = 24;
const HEADER_BYTES: usize = 9;
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const CONTINUATION: u8 = 9;
const END_HEADERS: u8 = 4;

pub struct Http2Framing {
    /// Of the frame under way, or as much of the next one's as has arrived.
    header: [u8; HEADER_BYTES],
    header_filled: usize,
    payload_left: usize,
    is_within_header_block: bool,
}

/// What some bytes held.
#[derive(Debug, Default, PartialEq)]
pub struct Received {
    /// With the overhead of each frame.
    pub data_bytes: usize,
    pub header_bytes: usize,
}

impl Default for Http2Framing {
    /// The preface is skipped as if it were the payload of an unknown frame.
    fn default() -> Self {
        let header = [u8::MAX; HEADER_BYTES];
        Self { header, header_filled: HEADER_BYTES, payload_left: PREFACE_BYTES, is_within_header_block: false }
    }
}

impl Http2Framing {
    pub fn scan(&mut self, mut bytes: &[u8]) -> Received {
        let mut received = Received::default();
        while !bytes.is_empty() {
            if self.header_filled < HEADER_BYTES {
                let (start, rest) = bytes.split_at(bytes.len().min(HEADER_BYTES - self.header_filled));
                self.header[self.header_filled..][..start.len()].copy_from_slice(start);
                (self.header_filled, bytes) = (self.header_filled + start.len(), rest);
                if self.header_filled < HEADER_BYTES {
                    break;
                }
                self.payload_left = u32::from_be_bytes([0, self.header[0], self.header[1], self.header[2]]) as usize;
            }
            let length = self.payload_left.min(bytes.len());
            (self.payload_left, bytes) = (self.payload_left - length, &bytes[length..]);
            let (kind, flags, is_complete) = (self.header[3], self.header[4], self.payload_left == 0);
            match kind {
                DATA => received.data_bytes += length + if is_complete { footprint::FRAME } else { 0 },
                HEADERS | CONTINUATION => {
                    received.header_bytes += length;
                    if is_complete {
                        self.is_within_header_block = flags & END_HEADERS == 0;
                    }
                }
                _ => {}
            }
            if is_complete {
                self.header_filled = 0;
            }
        }
        received
    }

    /// Whether h2 has decoded the start of a request's headers, and waits for a `CONTINUATION`.
    pub fn is_within_header_block(&self) -> bool {
        self.is_within_header_block
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, flags: u8, length: u16) -> Vec<u8> {
        [&[0][..], &length.to_be_bytes(), &[kind, flags, 0, 0, 0, 1], &vec![0; length.into()]].concat()
    }

    #[test]
    fn counts_data_and_finds_an_open_header_block_however_the_bytes_are_cut() {
        let preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
        let frames = [frame(4, 0, 0), frame(HEADERS, END_HEADERS, 5), frame(DATA, 0, 300), frame(DATA, 1, 0)];
        let input = [preface, frames.concat(), frame(HEADERS, 0, 7), frame(CONTINUATION, END_HEADERS, 2)].concat();
        let (last_byte, input) = input.split_last().unwrap();
        for step in 1..=input.len() {
            let (mut framing, mut sum) = (Http2Framing::default(), Received::default());
            for received in input.chunks(step).map(|piece| framing.scan(piece)) {
                sum.data_bytes += received.data_bytes;
                sum.header_bytes += received.header_bytes;
            }
            assert_eq!(sum, Received { data_bytes: 300 + 2 * footprint::FRAME, header_bytes: 13 });
            assert!(framing.is_within_header_block());
            framing.scan(&[*last_byte]);
            assert!(!framing.is_within_header_block());
        }
    }
}
